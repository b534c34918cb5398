"""OpenEXR, with its other channels and its attributes."""

import re
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from texmgrf.images.metadata import Metadata
from texmgrf.images.picture import Picture, to_floats
from texmgrf.support.errors import needing_extra, pixel_count

_MAIN_PASS = re.compile(r"combined|beauty|rgba|image", re.IGNORECASE)
_STORAGE = ("channels", "compression", "type", "tiles", "chunkCount", "lineOrder")
_ALWAYS = (
    "dataWindow",
    "displayWindow",
    "pixelAspectRatio",
    "screenWindowCenter",
    "screenWindowWidth",
)


def library() -> ModuleType:
    with needing_extra("exr", "OpenEXR"):
        import OpenEXR
    return OpenEXR


def _main_channels(names: set[str]) -> tuple[list[str], str]:
    """The colors and the alpha of the unnamed layer, or else of a render's main pass."""
    layers = {name[: name.rfind(".") + 1] for name in names}
    for layer in sorted(layers, key=lambda x: (bool(x), not _MAIN_PASS.search(x), x)):
        for *colors, alpha in map(list, ("RGBA", "rgba", "XYZA", "xyza")):
            if {layer + color for color in colors} <= names:
                return [layer + color for color in colors], layer + alpha
    return ["Y" if "Y" in names else min(names - {"A"} or names)], "A"


def decode(path: Path, name: str) -> Picture:
    first, last = library().File(str(path), header_only=True).header()["dataWindow"]
    pixel_count(name, *(int(last[axis]) - int(first[axis]) + 1 for axis in (1, 0)))
    file = library().File(str(path), separate_channels=True)
    planes = {key: channel.pixels for key, channel in file.channels().items()}
    if "RY" in planes:
        raise ValueError("it holds luminance and chroma, not RGB")
    colors, alpha = _main_channels(set(planes))
    samples = np.dstack([planes.pop(key) for key in colors])
    header = {key: value for key, value in file.header().items() if key not in _STORAGE}
    native: dict[str, Any] = {"_header": header, "_names": [*colors, alpha]}
    native |= {"attributes": True} if set(header) - set(_ALWAYS) else {}
    metadata = Metadata(kind="EXR", native=native, unread=("other parts",) * (len(file.parts) > 1))
    opacity = planes.pop(alpha, None)
    return Picture(samples, opacity, metadata, planes, opacity is not None, is_light=True)


def encode(picture: Picture) -> bytes:
    exr, native = library(), picture.metadata.native if picture.metadata.kind == "EXR" else {}
    planes = [
        *np.moveaxis(picture.samples, 2, 0),
        *([] if picture.alpha is None else [picture.alpha]),
    ]
    planes += picture.spare.values()
    if not native:
        planes = [
            x if x.dtype == np.float16 else to_floats(x, "image", True).numpy() for x in planes
        ]
    channels = picture.samples.shape[2]
    if picture.alpha is not None and not picture.is_premultiplied:
        planes[:channels] = [plane * planes[channels] for plane in planes[:channels]]
    names = native.get("_names", "RGBA" if channels == 3 else "YA")[
        : len(planes) - len(picture.spare)
    ]
    header = {**native.get("_header", {}), "compression": exr.ZIP_COMPRESSION}
    named = dict(zip([*names, *picture.spare], map(np.ascontiguousarray, planes), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        exr.File(header, named).write(str(Path(folder, "image.exr")))
        return Path(folder, "image.exr").read_bytes()
