"""The files of a material, for the commands that redraw a part of each and keep all the rest."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from torch import Tensor

from texmgrf.cli.retouching import Retouched
from texmgrf.io.canvas import Margins
from texmgrf.io.convert import ImageLike
from texmgrf.io.materials import OWN_ALPHA, without_cutout
from texmgrf.io.picture import Picture
from texmgrf.io.writing import write_picture
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

_WRITERS = 2  # threads; each holds one more copy of an image
_DATA_ALPHA = "image/alpha"  # the name of the image's alpha, if that is data and no transparency


@dataclass(frozen=True)
class MaterialFiles:
    """An "image" and its maps, by name.

    Attributes:
        source: The path of the image.
        pictures: What each file holds.
        outputs: Where each is to be written.
    """

    source: Path
    pictures: Mapping[str, Picture]
    outputs: Mapping[str, Path]

    @classmethod
    def read(cls, file: Retouched) -> Self:
        """Read a file and its maps, and check their outputs."""
        pictures = {}
        outputs = {}
        for name, member in {"image": file, **file.maps}.items():
            pictures[name], outputs[name] = member.open()
        return cls(file.source, pictures, outputs)

    @property
    def image(self) -> Picture:
        """The picture that leads the others."""
        return self.pictures["image"]

    def with_image(self, picture: Picture) -> Self:
        """Return the files with another picture as their "image"."""
        return replace(self, pictures={**self.pictures, "image": picture})

    def extended(self, margins: Margins) -> Self:
        """Return the pictures on a larger canvas."""
        pictures = {name: margins.around_picture(x) for name, x in self.pictures.items()}
        return replace(self, pictures=pictures)

    def material(self, cutout: bool | str) -> dict[str, ImageLike]:
        """Return all that is to be redrawn, as the tasks take it, with each spare channel apart."""
        image = self.image
        material: dict[str, ImageLike] = dict(self.pictures)
        transparent = image.transparent()
        is_data = image.alpha is not None and (transparent is None or transparent.all())
        if is_data and cutout is not True:
            material["image"] = replace(image.straight(), alpha=None)
            material[_DATA_ALPHA] = image.opacity()[None]
        else:
            material["image"], opacity = without_cutout(image, cutout, str(self.source))
            if opacity is not None:
                material[OWN_ALPHA] = opacity
            elif cutout is True:
                raise InputError("cutout needs an image with an alpha channel; omit it.")
        return material | self.spare_channels()

    def spare_channels(self) -> dict[str, ImageLike]:
        """Return each spare channel that can be redrawn, as a map."""
        return {
            f"{name}/{channel}": plane
            for name, picture in self.pictures.items()
            for channel, plane in _spare_pictures(picture).items()
        }

    def write(self, redrawn: Mapping[str, Tensor], hole: Tensor | None = None) -> None:
        """Write the files with what a task made of `material`, or of the image alone.

        Of the image, only the (H, W) `hole` is taken, or by default the pixels that have changed.
        """

        def write_one(name: str) -> None:
            write_picture(self._redrawn(name, redrawn, hole), self.outputs[name])

        with ThreadPoolExecutor(_WRITERS) as pool:  # compressing a large image takes seconds
            list(pool.map(write_one, self.outputs))

    def _redrawn(self, name: str, redrawn: Mapping[str, Tensor], hole: Tensor | None) -> Picture:
        picture = self.pictures[name]
        spare = {
            channel: _with_data(plane, redrawn[f"{name}/{channel}"]).samples[..., 0]
            for channel, plane in _spare_pictures(picture).items()
            if f"{name}/{channel}" in redrawn
        }
        left = [x for x, plane in picture.spare.items() if x not in spare and not _is_even(plane)]
        if left:
            log.warning("These channels of %s stay as they were: %s.", self.source, ", ".join(left))
        picture = replace(picture, spare={**picture.spare, **spare})
        if name != "image":
            return _with_data(picture, redrawn[name])
        alpha = redrawn.get(OWN_ALPHA, redrawn.get(_DATA_ALPHA))
        return _with_image(picture, redrawn[name], alpha, hole)


def _spare_pictures(picture: Picture) -> dict[str, Picture]:
    """The spare channels that hold floats or integers of up to 16 bits, finite and varied."""
    return {
        channel: Picture(plane[..., None])
        for channel, plane in picture.spare.items()
        if (plane.dtype.kind == "f" or plane.itemsize <= 2) and 0 < np.ptp(plane) < np.inf
    }


def _is_even(plane: np.ndarray) -> bool:
    return bool((plane == plane.flat[0]).all())


def _changed(new: Tensor, old: Tensor) -> Tensor:
    """The (H, W) pixels to write. The others keep any digits that float32 would lose."""
    return (new.cpu() != old).any(0)


def _with_data(picture: Picture, planes: Tensor) -> Picture:
    if len(planes) in (1, 3) and picture.alpha is not None:  # it was constant, and stays so
        picture = replace(picture, alpha=np.full_like(picture.alpha, picture.alpha.min()))
    return picture.with_data(planes, _changed(planes, picture.data("A map")))


def _changes(picture: Picture, image: Tensor, alpha: Tensor | None) -> Tensor:
    """The (H, W) pixels in which the colors or the alpha differ from the picture's."""
    readable = replace(picture, samples=np.nan_to_num(picture.samples), is_light=True)
    changed = _changed(image, readable.image("image"))
    return changed if alpha is None else changed | _changed(alpha, picture.opacity()[None])


def _with_image(
    picture: Picture, image: Tensor, alpha: Tensor | None, hole: Tensor | None
) -> Picture:
    if hole is None:
        mask = _changes(picture, image, alpha)
    else:
        mask = hole
        picture = picture.blanked(hole)  # so that wide integers keep the scale of the known pixels
    if alpha is not None:
        picture = picture.with_opacity(alpha[0], mask)
    return picture.with_pixels(image, mask)
