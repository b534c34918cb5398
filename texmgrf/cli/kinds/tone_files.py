"""Name and write the files of a synthesis of tones: the image, and each of its maps beside it."""

import contextlib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import torch
from torch import Tensor

from texmgrf.cli.results import Results
from texmgrf.io.materials import OWN_ALPHA
from texmgrf.io.metadata import Metadata
from texmgrf.io.palette import Palette
from texmgrf.io.picture import Picture
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import as_picture, format_of, require_format, write_picture
from texmgrf.model import TextureModel
from texmgrf.ops.geometry import Size
from texmgrf.parts.capabilities import MapSynthesizer
from texmgrf.photo.patches import Photo
from texmgrf.support.errors import InputError
from texmgrf.support.files import fitting_name
from texmgrf.support.progress import log

_HIGHLIGHT = 1.25  # a synthesis overshoots white by less, so a brighter value is a real highlight
_DEEP_SUFFIXES = (".tif", ".tiff", ".exr")


def require_image_format(path: Path, size: Size, bits: int) -> None:
    """Refuse a path at which an image of this size and depth cannot be written."""
    require_format(path, _blank(size, bits, path, has_alpha=False))


def _blank(size: Size, bits: int, path: Path, has_alpha: bool) -> Picture:
    pixel = as_picture(torch.zeros(1 + has_alpha, 1, 1), bits, path)
    return pixel.rearranged(lambda planes: np.broadcast_to(planes, (*size, *planes.shape[2:])))


@dataclass(frozen=True)
class SynthesisFiles:
    """Where and how one synthesis is written.

    Attributes:
        paths: The file of the "image", and of each map.
        depths: The bits a sample of each.
        with_alpha: The names of those that have an alpha channel.
        palette: That of the image, if its source had one.
        source: The file that the image takes its color profile and resolution from, if any.
    """

    paths: Mapping[str, Path]
    depths: Mapping[str, int]
    with_alpha: Collection[str]
    palette: Palette | None
    source: Path | None

    @classmethod
    def of(
        cls,
        model: TextureModel,
        output: Path,
        bits: int | None,
        source: Path | None,
        unwanted: Collection[str] = (),
    ) -> Self:
        """Plan the files. `bits` is the depth that the user asked for, if any.

        The maps that are named in `unwanted` get no file.
        """
        depths = _bit_depths(model, output, bits)
        photo = model.find(Photo)
        maps = zip(photo.names, photo.maps, strict=True) if photo else ()
        with_alpha = {name for name, planes in maps if len(planes) in (2, 4)}
        if OWN_ALPHA in depths:
            with_alpha.add("image")
        paths = {
            name: _path_for(name, depth, output, name in with_alpha)
            for name, depth in depths.items()
            if name not in (OWN_ALPHA, *unwanted)
        }
        is_indexed = depths["image"] == 8 and format_of(output) != "EXR"
        palette = model.source_palette() if is_indexed else None
        return cls(paths, depths, with_alpha, palette, source)

    def check(self, size: Size) -> None:
        """Refuse a file whose format cannot hold its image."""
        for name, path in self.paths.items():
            blank = _blank(size, self.depths[name], path, name in self.with_alpha)
            require_format(path, replace(blank, palette=self.palette if name == "image" else None))

    def write(self, material: Mapping[str, Tensor], results: Results) -> None:
        """Write the image and its maps."""
        for name, path in self.paths.items():
            planes = material[name]
            if name == "image" and OWN_ALPHA in material:
                planes = torch.cat([planes, material[OWN_ALPHA]])
            picture = as_picture(planes, self.depths[name], path)
            if picture.samples.dtype.kind != "f" and planes.max() > _HIGHLIGHT:
                log.warning("%s cuts the highlights above 1; an .exr file keeps them.", path)
            if name == "image":
                picture = replace(picture, metadata=self._metadata(picture), palette=self.palette)
            else:  # its fourth channel is data, which the others must not be multiplied by
                picture = replace(picture, is_premultiplied=format_of(path) == "EXR")
                if format_of(path) == "JPEG":
                    log.warning("%s changes the map's values; a .png output keeps them.", path)
            write_picture(picture, results.path(path.name))

    def _metadata(self, picture: Picture) -> Metadata:
        """The source's color profile, gamma and resolution. A new image has no author or date."""
        source = None
        with contextlib.suppress(InputError):  # of several files, the fit may have skipped this one
            source = self.source and read_picture(self.source, page=0)
        if not isinstance(source, Picture):
            return Metadata()
        has_same_channels = source.samples.shape[2] == picture.samples.shape[2]
        return source.metadata.for_new_pixels(has_same_channels)


def _bit_depths(model: TextureModel, output: Path, requested: int | None) -> dict[str, int]:
    """Choose the bits a sample for the "image" and each map: by default, those of its source."""
    if model.can(MapSynthesizer):
        depths = model.able_to(MapSynthesizer, "synthesize").depths()
    else:
        depths = {"image": model.bits if model.bits and _holds_16_bits(output) else 8}
    if format_of(output) == "EXR":  # half floats would round 16-bit integers
        return dict.fromkeys(depths, requested or 32)
    if requested:
        depths["image"] = requested
    elif requested is None and depths["image"] == 32 and output.suffix.lower() == ".png":
        depths["image"] = 16  # PNG holds no floats, such as those of an evenly lit source
    return depths


def _holds_16_bits(output: Path) -> bool:
    return output.suffix.lower() in (".png", *_DEEP_SUFFIXES)


def _path_for(name: str, bits: int, output: Path, has_alpha: bool) -> Path:
    """Return `output` for the image, and for a map a file beside it that holds all of the map."""
    if name == "image":
        return output
    if output.suffix.lower() in _DEEP_SUFFIXES or (bits == 8 and not has_alpha):
        suffix = output.suffix
    else:
        suffix = ".tif" if bits == 32 else ".png"
    safe_name = re.sub(r"[^\w.-]", "_", name)  # it may come from a file, and must name no folder
    return output.with_name(fitting_name(output.stem, f"_{safe_name}{suffix}"))
