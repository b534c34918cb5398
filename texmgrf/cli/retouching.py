"""Change the pixels of an image file, or of each in a folder, and keep all else that it holds.

The commands that retouch files share the rules here: how a result is named, which files it must
not replace, and how the user learns of anything that its format cannot keep.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from texmgrf.images.folders import files_in, is_folder
from texmgrf.images.picture import Picture
from texmgrf.images.reading import read_picture
from texmgrf.images.writing import format_of, losses, require_format
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, is_same_file, require_writable
from texmgrf.support.progress import counted, log, progress_bar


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


def retouch(image: str, output: str, change: Retouch, inputs: Collection[Path] = ()) -> None:
    """Apply a change to a file or to each in a folder, and write the results.

    Args:
        image: A file, or a folder. Of a folder, a file that is refused is reported and skipped.
        output: A file, or a folder in which the files keep their names.
        change: Makes and writes the result of one file.
        inputs: The command's other files and folders, such as masks and models. They are neither
            retouched nor replaced.
    """
    target = as_path(output)
    if is_folder(image):
        _retouch_folder(image, target, change, inputs)
        return
    source = as_path(image)
    into_folder = target.is_dir() or output.endswith(("/", "\\"))
    written = _Retoucher(change, inputs, target, into_folder).write(source.name, source)
    print(f"Wrote {written}")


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


def require_no_input(output: Path, inputs: Collection[Path], key: str = "output") -> None:
    """Refuse an output that would replace one of the files that it is made from."""
    if any(is_same_file(output, path) for path in inputs):
        raise InputError(f"{key} would replace {output}, which it is made from; choose another.")


def writable_name(path: Path, picture: Picture, taken: Collection[Path] = ()) -> Path:
    """Return the path itself or, if its format can only be read, that of a PNG or TIFF file.

    The new suffix replaces the old one, or follows it if that name is among the `taken` ones.
    """
    if format_of(path):
        return path
    suffix = ".png" if picture.samples.dtype in (np.uint8, np.uint16) else ".tif"
    renamed = path.with_suffix(suffix)
    return path.with_name(path.name + suffix) if renamed in taken else renamed


@dataclass
class _Retoucher:
    """Reads, changes and writes the files of one command.

    Attributes:
        change: As in `retouch`.
        inputs: As in `retouch`.
        target: The file to write or, if `into_folder`, the folder to write into.
        into_folder: Whether each result is named after its source.
        sources: The resolved paths of a folder's images. Only its own result may replace one.
        taken: The paths that the results of a folder's images have, or will have.
    """

    change: Retouch
    inputs: Collection[Path]
    target: Path
    into_folder: bool
    sources: set[Path] = field(default_factory=set)
    taken: set[Path] = field(default_factory=set)

    def write(self, name: str, source: Path) -> Path:
        """Retouch one file, and return the path of the result."""
        picture = read_picture(source)
        if self.into_folder:
            output = writable_name(self.target / name, picture, self.taken)
        else:
            output = self.target
        if self._is_input(output) and not is_same_file(source, output):
            raise InputError(f"output {output} would replace an input; choose another.")
        check_output(picture, source, output)
        if picture.spare:
            log.info("Only the colors are changed, not %s.", ", ".join(picture.spare))
        written = self.change(Retouched(name, source, picture, output))
        self.taken.add(written)
        return written

    def _is_input(self, output: Path) -> bool:
        if output.resolve() in self.sources:
            return True
        return any(
            is_same_file(output, path) or is_same_file(output.parent, path) for path in self.inputs
        )


def _retouch_folder(folder: str, target: Path, change: Retouch, inputs: Collection[Path]) -> None:
    if format_of(target) and not target.is_dir():
        target = target.with_suffix("")  # it is named like a file, as the default output is
    files = _images_in(folder, target, inputs)
    sources = {path.resolve() for path in files.values()}
    require_writable(target / "image")
    taken = {target / name for name in files}
    retoucher = _Retoucher(change, inputs, target, into_folder=True, sources=sources, taken=taken)

    problems = []
    with progress_bar(True, "images", len(files)) as bar:
        for name, source in counted(files.items(), bar):
            try:
                retoucher.write(name, source)
            except InputError as error:
                problems.append(f"Skipped {name}. {error}")
    for problem in problems:
        log.warning("%s", problem)
    if len(problems) == len(files):
        raise InputError(f"No image of {folder} could be done.")
    print(f"Wrote {len(files) - len(problems)} of {len(files)} images to {target}")


def _images_in(folder: str, target: Path, inputs: Collection[Path]) -> dict[str, Path]:
    """Find a folder's files by their relative names, without earlier results and other inputs."""
    root = as_path(folder)
    other_inputs = {path.resolve() for path in inputs} - {root.resolve()}
    holds_own_masks = any(is_same_file(root, path) for path in inputs)
    images = {}
    for name, path in files_in(folder, target).items():
        resolved = path.resolve()
        subfolders = resolved.parents[: name.count("/")]
        is_other_input = not other_inputs.isdisjoint([resolved, *subfolders])
        is_mask = holds_own_masks and path.stem.endswith("_mask")
        if not (is_other_input or is_mask):
            images[name] = path
    return images
