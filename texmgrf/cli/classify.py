"""`texmgrf classify` learns texture classes from folders, and sorts images into them."""

import contextlib
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import torch
from omegaconf import DictConfig

from texmgrf.cli.owners import Owner
from texmgrf.cli.results import Results, say, staged
from texmgrf.cli.settings import Seed, read_settings
from texmgrf.cli.tables import write_table
from texmgrf.io.examples import as_example
from texmgrf.ops.patches import require_texture
from texmgrf.recognition.classifier import METHODS, Classifier
from texmgrf.recognition.patterns import require_patterns
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log
from texmgrf.support.settings import Between

_CLASSIFIER = "classifier.safetensors"
_PREDICTIONS = "predictions.csv"
_CONFUSION = "confusion.csv"
_FIRST_COLUMNS = ["file", "predicted", "truth", "error"]
_REJECTED = "(none of these)"
_MOST_TRIAL_EXAMPLES = 6  # of each class, since the trial costs a second fit
_GOOD_ACCURACY = 0.9  # about what method=patterns reaches from five examples

# How many images had each true class and predicted class. The true one is "" if it is unknown.
_Confusion = Counter[tuple[str, str]]


_CLASSIFY = Owner("classify", accumulates=False, lasting=[_CLASSIFIER])
_ONLY_LEARNING = replace(_CLASSIFY, lasting=[_CLASSIFIER, _PREDICTIONS, _CONFUSION])


@dataclass(frozen=True)
class Settings:
    """The keys of conf/classify.yaml."""

    classes: Path | None
    classifier: Path | None
    image: Path | None
    method: Annotated[str, tuple(METHODS)] | None
    invariant: bool
    tolerance: Annotated[float, Between(0)] | None
    output: Path
    seed: Seed
    device: torch.device

    def __post_init__(self) -> None:
        if (self.classes is None) == (self.classifier is None):
            raise InputError(
                "Give either classes=FOLDER to learn from, or a saved classifier=FILE."
            )
        if self.classes is None and self.image is None:
            raise InputError("image is missing; add image=FILE or image=FOLDER.")
        if self.classes is None and self.invariant:
            raise InputError("invariant is set when classes are learned; give classes=FOLDER.")


def run(config: DictConfig) -> None:
    """Learn or load a classifier, and write its predictions if images are given."""
    settings = read_settings(Settings, config)
    folder = settings.output
    saved = [settings.classifier] if settings.classifier else []
    files = _CLASSIFY.inputs_in(settings.image, folder, saved) if settings.image else {}
    examples = _CLASSIFY.inputs_in(settings.classes, folder) if settings.classes else {}
    inputs = [*files.values(), *examples.values(), *saved]

    with staged(_CLASSIFY if files else _ONLY_LEARNING, folder, inputs) as results:
        results.require_free([_PREDICTIONS] if files else [])
        results.require_free([_CONFUSION] if any(map(_top_folder, files)) else [])
        if settings.classifier:
            classifier = Classifier.load(settings.classifier, device=settings.device)
        else:
            path = results.path(_CLASSIFIER)
            classifier = _learn(settings, examples)
            classifier.save(path)
        if files:
            confusion = _write_predictions(results.path(_PREDICTIONS), classifier, files, settings)
            _require_predictions(confusion, results)
            _write_confusion(results, confusion, classifier.names, settings.tolerance is not None)
        results.commit()
    say(f"Wrote the results to {folder}")


def _require_predictions(confusion: _Confusion, results: Results) -> None:
    """Refuse a run that classified nothing. Its table of errors replaces no earlier results."""
    if confusion:
        return
    if results.replaces_earlier:
        raise InputError(
            f"No image could be classified. The results in {results.folder} are still those of "
            "the last run."
        )
    results.commit()
    raise InputError(f"No image could be classified; see {results.folder / _PREDICTIONS}.")


def _learn(settings: Settings, examples: dict[str, Path]) -> Classifier:
    """Fit a classifier to the files of the class folders."""
    classes = _examples_by_class(examples, settings.method)
    if not classes:
        raise InputError(
            f"{settings.classes} has no class folders; give one folder of images a class."
        )
    classifier = Classifier.fit(
        classes,
        settings.seed,
        method=settings.method or "combined",
        invariant=settings.invariant,
        device=settings.device,
        progress=True,
    )
    if settings.method is None:
        with contextlib.suppress(InputError):  # an example may be too small to stand alone
            _suggest_patterns(classes, settings)
    return classifier


def _examples_by_class(files: dict[str, Path], method: str | None) -> dict[str, list[Path]]:
    """Sort the images that the method can learn from by their subfolders."""
    classes: dict[str, list[Path]] = {}
    for name, path in files.items():
        class_name = _top_folder(name)
        if class_name is None:
            log.warning("Skipping %s: it is in no class's folder.", path)
            continue
        examples = classes.setdefault(class_name, [])
        try:
            image, known = as_example(path)
            require_texture(image, known)
            if method == "patterns":
                require_patterns(image, known)
        except InputError as error:
            log.warning("Skipping %s. %s", name, error)
        else:
            examples.append(path)
    return classes


def _top_folder(name: str) -> str | None:
    """Return the first folder in a file's relative name, if it has one."""
    folder, slash, _ = name.partition("/")
    return folder if slash else None


def _suggest_patterns(classes: dict[str, list[Path]], settings: Settings) -> None:
    """Suggest `method=patterns` if the default method does badly in a small trial.

    The trial learns from half of a few examples of each class, and classifies the other half.
    """
    training = {}
    held_out = []
    for name, paths in classes.items():
        few = paths[:: math.ceil(len(paths) / _MOST_TRIAL_EXAMPLES)]
        training[name] = few[::2]
        held_out += [(name, path) for path in few[1::2]]
    if len(classes) < 2 or not held_out:
        return
    trial = Classifier.fit(
        training, settings.seed, invariant=settings.invariant, device=settings.device
    )
    correct = [path for name, path in held_out if trial.predict(path) == [name]]
    if len(correct) < _GOOD_ACCURACY * len(held_out):
        log.warning(
            "Only %d of %d held-out examples were classified right. If turn, scale or light "
            "differ between the images, try method=patterns.",
            len(correct),
            len(held_out),
        )


def _write_predictions(
    table: Path, classifier: Classifier, files: dict[str, Path], settings: Settings
) -> _Confusion:
    """Classify each file, write a row for it, and count the outcomes.

    A file in a subfolder that is named after a class is taken to be of that class.
    """
    classes = classifier.names
    header = [*_FIRST_COLUMNS, *(f"score of {name}" for name in classes)]
    rows: list[Sequence[object]] = [header]
    confusion = _Confusion()
    for name, path in files.items():
        subfolder = _top_folder(name)
        truth = subfolder if subfolder in classes else ""
        try:
            [predicted], scores = classifier.judged(path, settings.method, settings.tolerance)
        except InputError as error:
            log.warning("Skipping %s. %s", name, error)
            no_scores = [""] * len(classes)
            rows.append([name, "", truth, str(error), *no_scores])
            continue
        if predicted is None:
            predicted = _REJECTED
        rounded_scores = [round(score, 4) for score in scores[0].tolist()]
        rows.append([name, predicted, truth, "", *rounded_scores])
        confusion[truth, predicted] += 1
    write_table(table, rows)
    return confusion


def _write_confusion(
    results: Results, confusion: _Confusion, classes: Sequence[str], may_reject: bool
) -> None:
    """Write the confusion matrix and print the accuracy, if any image's class is known."""
    known = sum(count for (truth, _), count in confusion.items() if truth)
    if not known:
        return
    columns = [*classes, _REJECTED] if may_reject else classes
    matrix = [[truth, *(confusion[truth, column] for column in columns)] for truth in classes]
    write_table(results.path(_CONFUSION), [["truth", *columns], *matrix])
    correct = sum(confusion[name, name] for name in classes)
    print(f"{correct} of {known} images of a known class are right.")
