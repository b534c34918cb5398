"""Reading and writing OpenEXR by OpenImageIO, with its further channels and its attributes."""

import itertools
import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import OpenImageIO

from texmgrf.io.formats.openimageio import open_input, read_channels
from texmgrf.io.metadata import Metadata
from texmgrf.io.picture import Picture, to_floats
from texmgrf.support.errors import InputError, pixel_count
from texmgrf.support.progress import log

_MAIN_PASS = re.compile(r"combined|beauty|rgba|image", re.IGNORECASE)
_CHANNEL_LETTERS = ("RGBA", "rgba", "XYZA", "xyza")  # three colors, then alpha
# These say how the pixels were stored, or describe a preview, which is never written.
_STORAGE_ATTRIBUTES = re.compile(r"compression|openexr:|oiio:|thumbnail_|textureformat|wrapmodes")
_TYPE_NAMES = {"float16": "half", "float32": "float", "uint32": "uint"}
_MOST_EXACT_INTEGER = 2**22  # the library writes channels of mixed types by way of float32


@dataclass(frozen=True)
class ExrOrigin:
    """How an OpenEXR file stored a picture.

    Attributes:
        names: Those of the color channels, and then that of the alpha.
        attributes: The name, type and value of each.
        corner: The (x, y) of the first pixel.
        display_window: Its (x, y, width, height); None if it is that of the pixels.
    """

    names: tuple[str, ...]
    attributes: tuple[tuple[str, str, Any], ...] = ()
    corner: tuple[int, int] = (0, 0)
    display_window: tuple[int, int, int, int] | None = None

    def on_canvas(self, left: int, top: int) -> "ExrOrigin":
        """Return the origin of a picture with margins, all of which is displayed."""
        return replace(self, corner=(0, 0), display_window=None)


def decode(path: Path, name: str, page: int | None) -> tuple[Picture, int]:
    """Decode a part of a file, as a page. Channels but the colors and alpha become spare."""
    with open_input(path, name) as file:
        part_count = file.spec().get_int_attribute("oiio:subimages", 1)
        file.seek_subimage(min(page or 0, part_count - 1), 0)
        spec = file.spec()
        pixel_count(name, spec.height, spec.width)
        if spec.deep:
            raise InputError(f"{name} is a deep OpenEXR file, of many samples a pixel; flatten it.")
        planes = _read_planes(file)
    color_names, alpha_name = _main_channels(set(planes))
    samples = np.dstack([planes.pop(key) for key in color_names])
    alpha = planes.pop(alpha_name, None)
    origin = ExrOrigin(
        names=(*color_names, alpha_name),
        attributes=tuple(
            (attribute.name, str(attribute.type), attribute.value)
            for attribute in spec.extra_attribs
            if not _STORAGE_ATTRIBUTES.match(attribute.name) and attribute.value is not None
        ),
        corner=(spec.x, spec.y),
        display_window=(spec.full_x, spec.full_y, spec.full_width, spec.full_height),
    )
    metadata = Metadata(kind="EXR", origin=origin)
    picture = Picture(samples, alpha, metadata, planes, is_premultiplied=alpha is not None)
    return replace(picture, is_light=True), part_count


def _read_planes(file: OpenImageIO.ImageInput) -> dict[str, np.ndarray]:
    """The (H, W) channels by name. Neighbors of one type are decoded together."""
    spec = file.spec()
    planes: list[np.ndarray] = []
    types = [str(spec.channelformat(index)) for index in range(spec.nchannels)]
    for _, run in itertools.groupby(types):
        first = len(planes)
        planes += list(np.moveaxis(read_channels(file, first, first + len(list(run))), 2, 0))
    return dict(zip(spec.channelnames, planes, strict=True))


def _main_channels(names: set[str]) -> tuple[list[str], str]:
    """The names of the colors and of the alpha, though the file may have no such alpha.

    They are those of the unnamed layer, or else of a render's main pass, or else of any layer.
    If no layer has three colors, one channel is taken for gray.
    """

    def rank(layer: str) -> tuple[bool, bool, str]:
        return layer != "", not _MAIN_PASS.search(layer), layer

    layers = {name[: name.rfind(".") + 1] for name in names}  # each with its final dot
    for layer in sorted(layers, key=rank):
        for letters in _CHANNEL_LETTERS:
            *color_names, alpha_name = [layer + letter for letter in letters]
            if names.issuperset(color_names):
                return color_names, alpha_name
    if "Y" in names:
        return ["Y"], "A"
    candidates = names - {"A"} or names
    return [min(candidates)], "A"


def encode(picture: Picture, kind: str) -> bytes:
    """Return the content of an OpenEXR file, compressed without loss."""
    origin = picture.metadata.origin
    planes = _planes(picture, keeps_types=isinstance(origin, ExrOrigin))
    if not isinstance(origin, ExrOrigin):
        origin = ExrOrigin(tuple("RGBA" if picture.samples.shape[2] == 3 else "YA"))
    names = [*origin.names[: len(planes) - len(picture.spare)], *picture.spare]
    spec = _spec(dict(zip(names, planes, strict=True)), origin)
    if len({plane.dtype for plane in planes}) > 1:
        planes = [_on_common_scale(plane, x) for plane, x in zip(planes, names, strict=True)]

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "image.exr")
        file = OpenImageIO.ImageOutput.create("exr")
        assert file is not None
        is_written = file.open(str(path), spec) and file.write_image(np.dstack(planes))
        if not (file.close() and is_written):
            raise ValueError(file.geterror())
        return path.read_bytes()


def _planes(picture: Picture, keeps_types: bool) -> list[np.ndarray]:
    """The (H, W) planes to store: premultiplied colors, any alpha, and the spare channels."""
    planes = list(np.moveaxis(picture.samples, 2, 0))
    color_count = len(planes)
    if picture.alpha is not None:
        planes.append(picture.alpha)
    planes += picture.spare.values()
    if not keeps_types:
        planes = [_as_floats(plane) for plane in planes]
    if picture.alpha is not None and not picture.is_premultiplied:
        alpha = planes[color_count]
        planes[:color_count] = [plane * alpha for plane in planes[:color_count]]
    return planes


def _as_floats(plane: np.ndarray) -> np.ndarray:
    if plane.dtype.kind == "f":  # the library takes no type that names its byte order
        return plane.astype("float16" if plane.itemsize == 2 else "float32")
    return to_floats(plane, "image", is_light=True).numpy()


def _on_common_scale(plane: np.ndarray, name: str) -> np.ndarray:
    """A plane as float32, on which the library counts integers in shares of their full scale."""
    if plane.dtype != np.uint32:
        return plane.astype(np.float32)
    if plane.max() > _MOST_EXACT_INTEGER:
        log.warning("The integers of the channel %s are rounded to seven digits.", name)
    return (plane / np.iinfo(np.uint32).max).astype(np.float32)


def _spec(channels: dict[str, np.ndarray], origin: ExrOrigin) -> OpenImageIO.ImageSpec:
    """The header of a file with these (H, W) channels."""
    height, width = next(iter(channels.values())).shape
    types = [OpenImageIO.TypeDesc(_TYPE_NAMES[plane.dtype.name]) for plane in channels.values()]
    spec = OpenImageIO.ImageSpec(width, height, len(channels), types[0])
    spec.channelnames = tuple(channels)
    spec.channelformats = tuple(types)
    spec.x, spec.y = origin.corner
    if origin.display_window:
        spec.full_x, spec.full_y, spec.full_width, spec.full_height = origin.display_window
    spec["DateTime"] = ""  # or the library adds the time, and equal results differ as files
    for name, type_name, value in origin.attributes:
        spec.attribute(name, OpenImageIO.TypeDesc(type_name), value)
    spec["compression"] = "zip"
    return spec
