"""Change the pixels of an image file, or of each in a folder, and keep all else that it holds.

The commands that retouch files share the rules here: how a result is named, which files it must
not replace, and how the user learns of anything that its format cannot keep.
"""

import contextlib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from texmgrf.cli.owners import Owner, digest_of
from texmgrf.cli.results import Results, require_named_file, say, staged
from texmgrf.io.folders import is_folder, mask_for, without_inputs
from texmgrf.io.picture import Picture
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import format_of, losses, require_format
from texmgrf.support.errors import InputError
from texmgrf.support.files import WriteError, as_path, fitting_name, is_same_file
from texmgrf.support.progress import counted, log, progress_bar

INPAINT = Owner("inpaint", accumulates=True, reworks=True, keeps_pixels=True)
DENOISE = Owner("denoise", accumulates=True, reworks=True)
# A result's mean distance from its source, in deviations of that. An unrelated image has 1.1.
_MOST_RETOUCHING = 0.7
_LEAST_KEPT_SHARE = 0.1  # of the pixels; a change of tones keeps fewer
_LOSSY_FORMATS = ("JPEG", "GIF")
_COMPARED_SIDE = 512  # about so many rows and columns are compared


class Retouched(NamedTuple):
    """A file that has been read, and whose output has been checked.

    Attributes:
        name: Its name, relative to the folder that is retouched.
        source: Its path.
        picture: What it holds.
        output: Where to write the result.
    """

    name: str
    source: Path
    picture: Picture
    output: Path


Retouch = Callable[[Retouched], Path]  # writes the result, and returns its path


def retouch(
    owner: Owner, image: str, output: str, change: Retouch, inputs: Collection[Path] = ()
) -> None:
    """Apply a change to a file or to each in a folder, and write the results.

    Args:
        owner: The command.
        image: A file, or a folder. Of a folder, a file that is refused is reported and skipped.
        output: A file, or a folder in which the files keep their names.
        change: Makes and writes the result of one file.
        inputs: The command's other files and folders, such as masks and models. They are neither
            retouched nor replaced.
    """
    target = as_path(output)
    if is_folder(image):
        _retouch_folder(owner, image, target, change, inputs)
        return
    source = as_path(image)
    picture = read_picture(source)
    into_folder = target.is_dir() or output.endswith(("/", "\\"))
    path = writable_name(target / source.name, picture) if into_folder else target
    _check(picture, source, path, with_masks(inputs, [source.name]))
    if into_folder and not is_same_file(source, path):
        with staged(owner, target, [source]) as results:
            adopt_if_retouched(results, path.name, source)
            change(Retouched(source.name, source, picture, results.path(path.name)))
            results.commit()
    else:
        change(Retouched(source.name, source, picture, require_named_file(path, inputs=())))
    say(f"Wrote {path}")


def check_output(picture: Picture, source: Path, output: Path) -> None:
    """Warn of what the output's format cannot keep, and refuse if the source would lose it.

    Call it before any slow work.
    """
    file_format = require_format(output, picture)
    lost = ", ".join(losses(picture, file_format))
    if not lost:
        return
    if is_same_file(source, output):
        raise InputError(f"Replacing {source} would lose its {lost}; give another output.")
    log.warning("%s, as %s, will not keep the input's %s.", output, file_format, lost)


def adopt_if_retouched(results: Results, name: str, source: Path) -> None:
    """Recognize the result of a release that kept no record, by its likeness to its source."""
    path = results.folder / name
    if not results.is_unclaimed(name) or digest_of(path) == digest_of(source.resolve()):
        return  # a mere copy is the user's
    keeps_pixels = results.owner.keeps_pixels and format_of(path) not in _LOSSY_FORMATS
    with contextlib.suppress(InputError):
        found = read_picture(path).samples
        original = read_picture(source).samples
        if found.shape == original.shape and _is_close(found, original, keeps_pixels):
            results.adopt(name)


def _is_close(found: NDArray[Any], original: NDArray[Any], keeps_pixels: bool) -> bool:
    step = max(min(original.shape[:2]) // _COMPARED_SIDE, 1)
    before = np.nan_to_num(original[::step, ::step].astype(np.float32))
    after = np.nan_to_num(found[::step, ::step].astype(np.float32))
    if keeps_pixels and (after == before).all(2).mean() < _LEAST_KEPT_SHARE:
        return False
    deviation = before.std(axis=(0, 1)).mean()
    return bool(np.abs(after - before).mean() <= _MOST_RETOUCHING * deviation)


def writable_name(path: Path, picture: Picture, taken: Collection[Path] = ()) -> Path:
    """Return the path itself or, if its format can only be read, that of a PNG or TIFF file.

    The new suffix replaces the old one, or follows it if that name is among the `taken` ones.
    """
    if format_of(path):
        return path
    suffix = ".png" if picture.samples.dtype in (np.uint8, np.uint16) else ".tif"
    renamed = path.with_name(fitting_name(path.stem, suffix))
    return path.with_name(fitting_name(path.name, suffix)) if renamed in taken else renamed


def with_masks(inputs: Collection[Path], names: Iterable[str]) -> list[Path]:
    """Return the inputs and, of a folder among them, the masks of the images of these names."""
    folders = list(filter(is_folder, inputs))
    masks = (mask_for(name, folder) for name in names for folder in folders)
    return [*inputs, *filter(None, masks)]


def _check(picture: Picture, source: Path, output: Path, inputs: Collection[Path]) -> None:
    """Refuse an output that is another input, that lies among the masks, or that cannot be."""
    is_input = any(is_same_file(output, x) or is_same_file(output.parent, x) for x in inputs)
    if is_input and not is_same_file(source, output):
        raise InputError(f"output {output} would replace an input; choose another.")
    check_output(picture, source, output)
    if picture.spare:
        log.info("Only the colors are changed, not %s.", ", ".join(picture.spare))


@dataclass
class _FolderRun:
    """Reads, changes and writes the files of a folder.

    Attributes:
        change: As in `retouch`.
        inputs: As in `retouch`.
        results: Where the files are written.
        sources: The resolved paths of the folder's images.
        taken: The paths that their results have, or will have.
    """

    change: Retouch
    inputs: Collection[Path]
    results: Results
    sources: set[Path]
    taken: set[Path]

    def require_free(self, files: Mapping[str, Path]) -> None:
        """Refuse the run before its work, if another file has the name of a result."""
        for name, source in files.items():
            output = self.results.folder / name
            if format_of(output) and output.resolve() not in self.sources:
                adopt_if_retouched(self.results, name, source)
                self.results.require_free([name])

    def write(self, name: str, source: Path) -> None:
        """Retouch one file."""
        picture = read_picture(source)
        output = writable_name(self.results.folder / name, picture, self.taken)
        if output.resolve() in self.sources:
            raise InputError(f"output {output} would replace an input; choose another.")
        _check(picture, source, output, self.inputs)
        result = output.relative_to(self.results.folder).as_posix()
        adopt_if_retouched(self.results, result, source)
        try:
            self.change(Retouched(name, source, picture, self.results.path(result)))
        except InputError:
            self.results.discard(result)
            raise
        self.taken.add(output)


def _retouch_folder(
    owner: Owner, folder: str, target: Path, change: Retouch, inputs: Collection[Path]
) -> None:
    if format_of(target) and not target.is_dir():
        target = target.with_suffix("")  # it is named like a file, as the default output is
    files = without_inputs(owner.inputs_in(folder, target), folder, inputs)
    sources = {path.resolve() for path in files.values()}
    taken = {target / name for name in files}
    with staged(owner, target, [*sources, *with_masks(inputs, files)]) as results:
        run = _FolderRun(change, inputs, results, sources, taken)
        run.require_free(files)
        problems = _write_each(run, files)
        for problem in problems:
            log.warning("%s", problem)
        if len(problems) == len(files):
            raise InputError(f"No image of {folder} could be done.")
        results.commit()
    say(f"Wrote {len(files) - len(problems)} of {len(files)} images to {target}")


def _write_each(run: _FolderRun, files: Mapping[str, Path]) -> list[str]:
    """Retouch the files, and say of each that is skipped why it is."""
    problems = []
    with progress_bar(True, "images", len(files)) as bar:
        for name, source in counted(files.items(), bar):
            try:
                run.write(name, source)
            except WriteError:
                raise
            except InputError as error:
                problems.append(f"Skipped {name}. {run.results.explained(error)}")
    return problems
