"""Find the files that a run of `texmgrf detect` reads."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from texmgrf.cli.detect.outputs import DETECT, MASKS
from texmgrf.cli.detect.settings import Settings
from texmgrf.inspection.ground_truth import is_flawed_test
from texmgrf.io.folders import announce_unmatched, mask_for
from texmgrf.support.errors import InputError

Files = dict[str, Path]  # by their names relative to their folder


class Inputs(NamedTuple):
    """The images to inspect, the known good and bad ones, and the true masks."""

    images: Files
    good: Files
    bad: Files
    ground_truth: Path | None

    def paths(self, settings: Settings) -> Iterator[Path]:
        """Yield every file that the run may read, with the masks."""
        for files in (self.images, self.good, self.bad):
            yield from files.values()
            yield from filter(None, map(settings.exclude_for, files))
        if self.ground_truth is not None:
            yield from filter(None, (mask_for(name, self.ground_truth) for name in self.images))
        if settings.model is not None:
            yield settings.model


def find_inputs(settings: Settings) -> Inputs:
    """List the inputs, without the results that any run has left among them."""
    image = settings.image or settings.bad
    good = settings.good
    bad = settings.bad
    model = settings.model
    if image is None:
        raise InputError(
            "Give image=FILE or image=FOLDER to inspect, or bad= with known bad parts."
        )
    is_data_set = _has_mvtec_layout(image)
    if is_data_set and good is None and model is None:
        good = image / "train" / "good"
    if (good is None) == (model is None):
        raise InputError("Give either good=FOLDER to learn from, or a saved model=FILE.")
    _refuse_masks_among_excludes(settings)

    others = [path for path in (model, settings.exclude) if path is not None]
    images_in = functools.partial(DETECT.inputs_in, output=settings.output, others=others)
    images = images_in(image / "test" if is_data_set else image)
    if bad is None:
        bad_files = _flawed_tests(images) if is_data_set else {}
    else:
        bad_files = _bad_files(bad, images_in)
    good_files = {} if good is None else images_in(good)
    announce_unmatched([*images, *good_files, *bad_files], settings.exclude)
    if bad is not None:
        _refuse_good_and_bad(good_files, bad_files)
    ground_truth = image / "ground_truth" if is_data_set else None
    return Inputs(images, good_files, bad_files, ground_truth)


def _has_mvtec_layout(folder: Path) -> bool:
    return (folder / "train" / "good").is_dir() and (folder / "test").is_dir()


def _flawed_tests(tests: Files) -> Files:
    return {name: path for name, path in tests.items() if is_flawed_test(name)}


def _bad_files(place: Path, images_in: Callable[[Path], Files]) -> Files:
    if not _has_mvtec_layout(place):
        return images_in(place)
    files = _flawed_tests(images_in(place / "test"))
    if not files:
        raise InputError(f"bad is {place}, whose tests are all good; give some flawed parts.")
    return files


def _refuse_good_and_bad(good: Files, bad: Files) -> None:
    learned = {path.resolve() for path in good.values()}
    for path in bad.values():
        if path.resolve() in learned:
            raise InputError(f"{path} is among both good and bad; keep it in one of them.")


def _refuse_masks_among_excludes(settings: Settings) -> None:
    """A later run would take the masks of the defects for masks of what to ignore."""
    if not settings.masks or settings.exclude is None:
        return
    if settings.exclude.resolve() == (settings.output / MASKS).resolve():
        raise InputError(
            f"masks=true would write into {settings.exclude}, which exclude reads; change output."
        )
