"""Reading and writing OpenEXR, with its further channels and its attributes.

A decoded picture keeps the file's header in `metadata.native["_header"]`, and the names of its
color and alpha channels in `metadata.native["_names"]`, so that both are written back.
"""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from texmgrf.io.metadata import Metadata
from texmgrf.io.picture import Picture, to_floats
from texmgrf.support.errors import InputError, needing_extra, pixel_count

_MAIN_PASS = re.compile(r"combined|beauty|rgba|image", re.IGNORECASE)
_CHANNEL_LETTERS = ("RGBA", "rgba", "XYZA", "xyza")  # three colors, then alpha
# These say how the pixels were stored, so they are not carried over to a new file.
_STORAGE_ATTRIBUTES = ("channels", "compression", "type", "tiles", "chunkCount", "lineOrder")
# Every file has these, so they are not reported as a loss.
_REQUIRED_ATTRIBUTES = (
    "dataWindow",
    "displayWindow",
    "pixelAspectRatio",
    "screenWindowCenter",
    "screenWindowWidth",
)


def library() -> ModuleType:
    """Import the optional package OpenEXR, or raise an `InputError` that says how to install it."""
    with needing_extra("exr", "OpenEXR"):
        import OpenEXR
    return OpenEXR


def decode(path: Path, name: str) -> Picture:
    """Decode the first part of a file. Channels other than the colors and alpha become spare."""
    description = library().File(str(path), header_only=True)
    if "deep" in str(description.header().get("type")).lower():
        raise InputError(f"{name} is a deep OpenEXR file, with many samples a pixel; flatten it.")
    pixel_count(name, *_size(description.header()))
    file = library().File(str(path), separate_channels=True)
    planes = {key: channel.pixels for key, channel in file.channels().items()}
    if "RY" in planes:
        raise ValueError("it holds luminance and chroma, not RGB")
    color_names, alpha_name = _main_channels(set(planes))
    samples = np.dstack([planes.pop(key) for key in color_names])
    alpha = planes.pop(alpha_name, None)

    header = {
        key: value
        for key, value in file.header().items()
        # A preview would still show what a fill has removed.
        if key not in _STORAGE_ATTRIBUTES and not isinstance(value, library().PreviewImage)
    }
    native: dict[str, object] = {"_header": header, "_names": [*color_names, alpha_name]}
    if set(header) - set(_REQUIRED_ATTRIBUTES):
        native["attributes"] = True
    unread = ["other parts"] if len(file.parts) > 1 else []
    tiles = file.header().get("tiles")
    if tiles is not None and tiles.mode != library().ONE_LEVEL:
        unread.append("mipmaps")
    return Picture(
        samples,
        alpha,
        Metadata(kind="EXR", native=native, unread=tuple(unread)),
        spare=planes,
        is_premultiplied=alpha is not None,
        is_light=True,
    )


def _size(header: Mapping[str, Any]) -> tuple[int, int]:
    """The height and width, from the header alone."""
    (left, top), (right, bottom) = header["dataWindow"]
    return int(bottom) - int(top) + 1, int(right) - int(left) + 1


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


def encode(picture: Picture) -> bytes:
    """Return the content of an OpenEXR file, compressed without loss."""
    openexr = library()
    native = picture.metadata.native if picture.metadata.kind == "EXR" else {}
    planes = _planes(picture, keep_types=bool(native))
    default_names = "RGBA" if picture.samples.shape[2] == 3 else "YA"
    main_count = len(planes) - len(picture.spare)
    names = [*native.get("_names", default_names)[:main_count], *picture.spare]
    channels = dict(zip(names, map(np.ascontiguousarray, planes), strict=True))
    header = {**native.get("_header", {}), "compression": openexr.ZIP_COMPRESSION}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "image.exr")
        openexr.File(header, channels).write(str(path))
        return path.read_bytes()


def _planes(picture: Picture, keep_types: bool) -> list[np.ndarray]:
    """The (H, W) planes to store: premultiplied colors, any alpha, and the spare channels."""
    planes = list(np.moveaxis(picture.samples, 2, 0))
    color_count = len(planes)
    if picture.alpha is not None:
        planes.append(picture.alpha)
    planes += picture.spare.values()
    if not keep_types:
        planes = [_as_floats(plane) for plane in planes]
    if picture.alpha is not None and not picture.is_premultiplied:
        alpha = planes[color_count]
        planes[:color_count] = [plane * alpha for plane in planes[:color_count]]
    return planes


def _as_floats(plane: np.ndarray) -> np.ndarray:
    if plane.dtype == np.float16:
        return plane
    return to_floats(plane, "image", is_light=True).numpy()
