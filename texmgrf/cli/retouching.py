"""Changing image files, one or a folder of them, without losing what else they hold."""

from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from texmgrf.images.folders import files_in, is_folder
from texmgrf.images.picture import Picture
from texmgrf.images.reading import read_picture
from texmgrf.images.writing import format_of, losses, require_format, write_picture
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, is_same_file, require_writable
from texmgrf.support.progress import counted, log, progress_bar

Retouch = Callable[[str, Picture], Picture]  # takes the file's name, below its folder


def approve(picture: Picture, source: Path, output: Path) -> None:
    """Before any slow work: refuse to spoil the source, and say what a copy will lack."""
    kind = require_format(output, picture)
    if lost := ", ".join(losses(picture, kind)):
        if is_same_file(source, output):
            raise InputError(f"Replacing {source} would lose its {lost}; give another output.")
        log.warning("%s, as %s, will not keep the input's %s.", output, kind, lost)


def writable_name(path: Path, picture: Picture, taken: Collection[Path] = ()) -> Path:
    """The path itself, unless its format is one that is only read."""
    if format_of(path):
        return path
    suffix = ".png" if picture.samples.dtype in (np.uint8, np.uint16) else ".tif"
    plain = path.with_suffix(suffix)
    return path.with_name(path.name + suffix) if plain in taken else plain


def retouch(image: str, output: str, change: Retouch, inputs: Collection[Path] = ()) -> None:
    """Apply `change` to a file, or to each in a folder. `inputs` are masks, models and the like."""
    target, sources = as_path(output), set[Path]()

    def one(name: str, source: Path, is_inside: bool, taken: Collection[Path] = ()) -> Path:
        picture = read_picture(source)
        written = writable_name(target / name, picture, taken) if is_inside else target
        is_input = written.resolve() in sources or any(
            is_same_file(place, x) for x in inputs for place in (written, written.parent)
        )
        if is_input and not is_same_file(source, written):
            raise InputError(f"output {written} would replace an input; choose another.")
        approve(picture, source, written)
        if picture.spare:
            log.info("Only the colors are changed, not %s.", ", ".join(picture.spare))
        return write_picture(change(name, picture), written)

    if not is_folder(image):
        source, is_inside = as_path(image), target.is_dir() or output.endswith(("/", "\\"))
        print(f"Wrote {one(source.name, source, is_inside)}")
        return
    if format_of(target) and not target.is_dir():
        target = target.with_suffix("")  # as the default, which names a file
    others = {path.resolve() for path in inputs} - {as_path(image).resolve()}
    files = {
        name: path
        for name, path in files_in(image, target).items()
        if others.isdisjoint([path.resolve(), *path.resolve().parents][: name.count("/") + 1])
    }
    if any(is_same_file(as_path(image), x) for x in inputs):  # masks beside their images
        files = {name: path for name, path in files.items() if not path.stem.endswith("_mask")}
    sources |= {path.resolve() for path in files.values()}
    require_writable(target / "image")
    taken, problems = {target / name for name in files}, []
    with progress_bar(True, "images", len(files)) as bar:
        for name, source in counted(files.items(), bar):
            try:
                taken.add(one(name, source, True, taken))
            except InputError as error:
                problems.append(f"Skipped {name}. {error}")
    for problem in problems:
        log.warning("%s", problem)
    if len(problems) == len(files):
        raise InputError(f"No image of {image} could be done.")
    print(f"Wrote {len(files) - len(problems)} of {len(files)} images to {target}")
