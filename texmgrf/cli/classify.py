"""`texmgrf classify`: learn classes from folders, and sort images into them."""

from collections import Counter
from pathlib import Path
from typing import Any

from texmgrf.cli.folders import write_table
from texmgrf.cli.values import switch
from texmgrf.images.convert import as_example
from texmgrf.images.folders import files_in
from texmgrf.images.patches import require_texture
from texmgrf.recognition.classifier import METHODS, Classifier
from texmgrf.support.errors import InputError, one_of, real_number
from texmgrf.support.files import as_path, require_writable
from texmgrf.support.progress import log

_REJECTED = "(none of these)"
_TRIED = 6  # examples a class in the trial, which costs a second fit
_GOOD_SHARE = 0.9  # about what patterns reach from five examples


def run(config: Any) -> None:
    config.invariant = switch("invariant", config.invariant)
    if (config.classes is None) == (config.classifier is None):
        raise InputError("Give either classes=FOLDER to learn from, or a saved classifier=FILE.")
    if config.classes is None and config.image is None:
        raise InputError("image is missing; add image=FILE or image=FOLDER.")
    if config.classes is None and config.invariant:
        raise InputError("invariant is set when classes are learned; give it with classes=FOLDER.")
    method = config.method and one_of("method", config.method, METHODS)
    tolerance = None if config.tolerance is None else real_number("tolerance", config.tolerance, 0)
    folder = as_path(str(config.output))
    files = {} if config.image is None else files_in(str(config.image), folder)
    require_writable(folder / "predictions.csv")
    if config.classes is None:
        classifier = Classifier.load(str(config.classifier), device=config.device)
    else:
        classes = _classes(str(config.classes), folder)
        classifier = Classifier.fit(
            classes,
            config.seed,
            method=method or "combined",
            invariant=config.invariant,
            device=config.device,
            progress=True,
        )
        classifier.save(folder / "classifier.safetensors")
        if method is None:
            _suggest_patterns(classes, config)
    if files:
        _predict(classifier, files, folder, method, tolerance)
    print(f"Wrote the results to {folder}")


def _suggest_patterns(classes: dict[str, list[Path]], config: Any) -> None:
    """Learn again from half of a few examples, and try the other half."""
    few = {name: paths[:: -(-len(paths) // _TRIED)] for name, paths in classes.items()}
    held_out = [(name, path) for name, paths in few.items() for path in paths[1::2]]
    if len(classes) < 2 or not held_out:
        return
    halves = {name: paths[::2] for name, paths in few.items()}
    trial = Classifier.fit(halves, config.seed, invariant=config.invariant, device=config.device)
    right = sum(trial.predict(path) == [name] for name, path in held_out)
    if right < _GOOD_SHARE * len(held_out):
        log.warning(
            "Only %d of %d held-out examples were classified right. If turn, scale or light "
            "differ between the images, try method=patterns.",
            right,
            len(held_out),
        )


def _classes(place: str, output: Path) -> dict[str, list[Path]]:
    classes: dict[str, list[Path]] = {}
    for name, path in files_in(place, output).items():
        if "/" not in name:
            log.warning("Skipping %s: it is in no class's folder.", path)
            continue
        examples = classes.setdefault(name.partition("/")[0], [])
        try:
            require_texture(*as_example(path))
        except InputError as error:
            log.warning("Skipping %s. %s", name, error)
        else:
            examples.append(path)
    if not classes:
        raise InputError(f"{place} has no class folders; give one folder of images a class.")
    return classes


def _predict(
    classifier: Classifier,
    files: dict[str, Path],
    folder: Path,
    method: str | None,
    tolerance: float | None,
) -> None:
    names, pairs = classifier.names, Counter[tuple[str, str]]()
    rows: list[list[Any]] = [
        ["file", "predicted", "truth", "error", *(f"score of {n}" for n in names)]
    ]
    for name, path in files.items():
        truth = name.partition("/")[0] if "/" in name and name.partition("/")[0] in names else ""
        try:
            [predicted], scores = classifier.judged(path, method, tolerance)
        except InputError as error:
            log.warning("Skipping %s. %s", name, error)
            rows.append([name, "", truth, str(error), *[""] * len(names)])
            continue
        predicted = _REJECTED if predicted is None else predicted
        rows.append([name, predicted, truth, "", *(round(s, 4) for s in scores[0].tolist())])
        pairs[truth, predicted] += 1
    write_table(folder / "predictions.csv", rows)
    if not pairs:
        raise InputError(f"No image could be classified; see {folder / 'predictions.csv'}.")
    if known := sum(count for (truth, _), count in pairs.items() if truth):
        columns = [*names, *[_REJECTED] * (tolerance is not None)]
        matrix = [[truth, *(pairs[truth, column] for column in columns)] for truth in names]
        write_table(folder / "confusion.csv", [["truth", *columns], *matrix])
        print(f"{sum(pairs[n, n] for n in names)} of {known} images of a known class are right.")
    else:
        (folder / "confusion.csv").unlink(missing_ok=True)  # of earlier predictions
