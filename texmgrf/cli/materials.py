"""The files of a material, for the commands that redraw a part of each and keep all the rest."""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from torch import Tensor

from texmgrf.cli.owners import Owner
from texmgrf.cli.results import Results, require_no_input, say, staged
from texmgrf.cli.retouching import adopt_if_retouched, check_output, writable_name
from texmgrf.io.canvas import Margins
from texmgrf.io.convert import ImageLike
from texmgrf.io.materials import OWN_ALPHA, without_cutout
from texmgrf.io.picture import Picture
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import write_picture
from texmgrf.support.errors import InputError

_WRITERS = 2  # threads; each holds one more copy of an image
_DATA_ALPHA = "image/alpha"  # the name of the image's alpha, if that is data and no transparency


@dataclass(frozen=True)
class MaterialFiles:
    """An "image" and its maps, by name.

    Attributes:
        paths: Where each was read from.
        pictures: What each holds.
    """

    paths: Mapping[str, Path]
    pictures: Mapping[str, Picture]

    @classmethod
    def read(cls, paths: Mapping[str, Path]) -> Self:
        return cls(paths, {name: read_picture(path) for name, path in paths.items()})

    def with_image(self, picture: Picture) -> Self:
        """Return the files with another picture as their "image"."""
        return replace(self, pictures={**self.pictures, "image": picture})

    def extended(self, margins: Margins) -> Self:
        """Return the pictures on a larger canvas."""
        pictures = {name: margins.around_picture(x) for name, x in self.pictures.items()}
        return replace(self, pictures=pictures)

    @contextlib.contextmanager
    def writing(
        self, owner: Owner, output: Path, other_inputs: Collection[Path] = ()
    ) -> Iterator[Callable[[Mapping[str, Tensor]], None]]:
        """Check the outputs, and give the function that writes what a task made of `material`.

        Each result is named as its source, in the folder `output`. A lone image may go to a file.
        """
        inputs = [*self.paths.values(), *other_inputs]
        is_named = len(self.paths) == 1 and output.suffix and not output.is_dir()
        outputs = {"image": output} if is_named else self._outputs_in(output)
        for name, path in outputs.items():
            require_no_input(path, inputs)
            check_output(self.pictures[name], self.paths[name], path)
        with staged(owner, outputs["image"].parent, inputs) as results:
            if is_named:
                results.allow(output.name)
            else:
                for name, path in outputs.items():
                    adopt_if_retouched(results, path.name, self.paths[name])
            results.require_free(path.name for path in outputs.values())
            yield functools.partial(self._write, results, outputs)

    def _outputs_in(self, folder: Path) -> dict[str, Path]:
        outputs = {
            name: writable_name(folder / path.name, self.pictures[name])
            for name, path in self.paths.items()
        }
        if len(set(outputs.values())) < len(outputs):
            raise InputError("image and a map have the same file name; rename one.")
        return outputs

    def material(self, cutout: bool | str) -> dict[str, ImageLike]:
        """Return all that is to be redrawn, as the tasks take it, with each spare channel apart."""
        image = self.pictures["image"]
        material: dict[str, ImageLike] = dict(self.pictures)
        transparent = image.transparent()
        is_data = image.alpha is not None and (transparent is None or transparent.all())
        if is_data and cutout is not True:
            material["image"] = replace(image.straight(), alpha=None)
            material[_DATA_ALPHA] = image.opacity()[None]
        else:
            material["image"], opacity = without_cutout(image, cutout, str(self.paths["image"]))
            if opacity is not None:
                material[OWN_ALPHA] = opacity
            elif cutout is True:
                raise InputError("cutout needs an image with an alpha channel; omit it.")
        for name, picture in self.pictures.items():
            for channel, plane in _spare_pictures(picture).items():
                material[f"{name}/{channel}"] = plane
        return material

    def _write(
        self, results: Results, outputs: Mapping[str, Path], redrawn: Mapping[str, Tensor]
    ) -> None:
        def write_one(name: str, path: Path) -> Path:
            return write_picture(self._redrawn(name, redrawn), path)

        staged_paths = [results.path(path.name) for path in outputs.values()]
        with ThreadPoolExecutor(_WRITERS) as pool:  # compressing a large image takes seconds
            list(pool.map(write_one, outputs, staged_paths))
        results.commit()
        for path in outputs.values():
            say(f"Wrote {path}")

    def _redrawn(self, name: str, redrawn: Mapping[str, Tensor]) -> Picture:
        picture = self.pictures[name]
        spare = {
            channel: _with_data(plane, redrawn[f"{name}/{channel}"]).samples[..., 0]
            for channel, plane in _spare_pictures(picture).items()
        }
        picture = replace(picture, spare={**picture.spare, **spare})
        if name != "image":
            return _with_data(picture, redrawn[name])
        return _with_image(picture, redrawn[name], redrawn.get(OWN_ALPHA, redrawn.get(_DATA_ALPHA)))


def _spare_pictures(picture: Picture) -> dict[str, Picture]:
    """The spare channels that hold floats or integers of up to 16 bits, finite and varied."""
    return {
        channel: Picture(plane[..., None])
        for channel, plane in picture.spare.items()
        if (plane.dtype.kind == "f" or plane.itemsize <= 2) and 0 < np.ptp(plane) < np.inf
    }


def _changed(new: Tensor, old: Tensor) -> Tensor:
    """The (H, W) pixels to write. The others keep any digits that float32 would lose."""
    return (new.cpu() != old).any(0)


def _with_data(picture: Picture, planes: Tensor) -> Picture:
    if len(planes) in (1, 3) and picture.alpha is not None:  # it was constant, and stays so
        picture = replace(picture, alpha=np.full_like(picture.alpha, picture.alpha.min()))
    return picture.with_data(planes, _changed(planes, picture.data("A map")))


def _with_image(picture: Picture, image: Tensor, alpha: Tensor | None) -> Picture:
    changed = _changed(image, _colors_of(picture))
    if alpha is not None:
        changed |= _changed(alpha, picture.opacity()[None])
        picture = picture.with_opacity(alpha[0], changed)
    return picture.with_pixels(image, changed)


def _colors_of(picture: Picture) -> Tensor:
    return replace(picture, samples=np.nan_to_num(picture.samples), is_light=True).image("image")
