"""Change an image file with its maps, or each image in a folder, and name the results.

`inpaint`, `denoise` and `tile` each give `retouch` the function that changes one file.
"""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from texmgrf.cli.owners import Owner
from texmgrf.cli.results import Results, say, staged
from texmgrf.cli.settings import Output
from texmgrf.io.folders import mask_for
from texmgrf.io.picture import Picture
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import format_of, require_format
from texmgrf.support.errors import InputError
from texmgrf.support.files import WriteError, fitting_name
from texmgrf.support.progress import counted, log, progress_bar


@dataclass(frozen=True)
class Retouched:
    """A file that is to be changed.

    Attributes:
        name: Its name within the folder that is retouched.
        source: Its path.
        output: Returns where to write its result. It takes the suffix of a format that holds the
            result, for when the name is the command's to choose.
        maps: The files that are changed along with it, by name.
    """

    name: str
    source: Path
    output: Callable[[str], Path]
    maps: Mapping[str, "Retouched"] = field(default_factory=dict)

    def open(self) -> tuple[Picture, Path]:
        """Read the file as one picture, and return it with an output that can hold it."""
        picture = read_picture(self.source)
        output = self.output(".png" if picture.samples.dtype in (np.uint8, np.uint16) else ".tif")
        require_format(output, picture)
        return picture, output


def retouch(
    owner: Owner,
    image: Path,
    output: Output,
    change: Callable[[Retouched], None],
    others: Iterable[Path | None] = (),
    maps: Mapping[str, Path] | None = None,
) -> None:
    """Apply a change to a file or to each in a folder, and put the results in place together.

    Args:
        owner: The command.
        image: A file, or a folder. Of a folder, a file that is refused is reported and skipped.
        output: A file for one result, or else a folder, in which the files keep their names.
        change: Makes and writes the results of one file.
        others: The command's other files and folders, such as masks and models. They are neither
            retouched nor replaced.
        maps: The files that are changed along with a single image, by name.
    """
    maps = maps or {}
    is_batch = image.is_dir()
    if is_batch and maps:
        raise InputError("maps belong to one image, but image is a folder; give just that one.")
    is_lone = not (is_batch or maps or output.is_folder)
    folder = output.path.parent if is_lone else _as_folder(output.path)
    places = [path for path in others if path is not None]
    images = owner.inputs_in(image, folder, places)
    names = [*images, *(path.name for path in maps.values())]
    if len(set(names)) < len(names):
        raise InputError("image and a map have the same file name; rename one.")

    masks = filter(None, (mask_for(name, place) for name in images for place in places))
    inputs = [*images.values(), *maps.values(), *masks]
    with staged(owner, folder, inputs, output.named if is_lone else None) as results:
        naming = _Naming(results, names, output if is_lone else None)
        with_maps = {key: naming.file(path.name, path) for key, path in maps.items()}
        files = [naming.file(name, path, with_maps) for name, path in images.items()]
        skipped = 0
        if is_batch:
            skipped = _change_each(files, change, results)
        else:
            change(files[0])
        if skipped == len(files):
            raise InputError(f"No image of {image} could be done.")
        written = results.commit()
    if is_batch:
        say(f"Wrote {len(written)} of {len(files)} images to {folder}")
    else:
        say("\n".join(f"Wrote {path}" for path in written))


def _as_folder(output: Path) -> Path:
    """The folder for several results. One that is named like an image loses its suffix."""
    return output.with_suffix("") if format_of(output) and not output.is_dir() else output


class _Naming:
    """Names the result of each source: as the `lone` output says, or else as the source is named.

    Names that are certain are checked at once, so that the run is refused before its work.
    """

    def __init__(self, results: Results, names: Collection[str], lone: Output | None) -> None:
        self._results = results
        self._taken = set(names)
        self._lone = lone
        if lone is None:
            results.require_free(filter(_is_writable, names))

    def file(
        self, name: str, source: Path, maps: Mapping[str, Retouched] | None = None
    ) -> Retouched:
        return Retouched(name, source, functools.partial(self._output, name), maps or {})

    def _output(self, name: str, suffix: str) -> Path:
        if self._lone is not None:
            return self._results.path(self._lone.file(suffix).name)
        if _is_writable(name):
            return self._results.path(name)
        # Its format can only be read. The new suffix follows the old one if it cannot replace it.
        renamed = fitting_name(name.removesuffix(Path(name).suffix), suffix)
        if renamed in self._taken:
            renamed = fitting_name(name, suffix)
        self._taken.add(renamed)
        return self._results.path(renamed)


def _is_writable(name: str) -> bool:
    return format_of(name) is not None or name.lower().endswith(".npy")


def _change_each(
    files: Collection[Retouched], change: Callable[[Retouched], None], results: Results
) -> int:
    """Change the files, name each that is refused, and count those."""
    problems = []
    with progress_bar(True, "images", len(files)) as bar:
        for file in counted(files, bar):
            try:
                change(file)
            except WriteError:
                raise
            except InputError as error:
                problems.append(f"Skipped {file.name}. {results.explained(error)}")
    for problem in problems:
        log.warning("%s", problem)
    return len(problems)
