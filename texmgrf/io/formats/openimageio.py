"""Reading JPEG XL, Radiance and PFM, and the samples of SGI, by OpenImageIO."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import OpenImageIO

from texmgrf.io.metadata import Metadata
from texmgrf.io.picture import Picture
from texmgrf.support.errors import pixel_count

_LEAST_BYTES = 128  # a shorter JPEG XL file, such as a plain mask, is not recognized


@contextlib.contextmanager
def open_input(path: Path, name: str) -> Iterator[OpenImageIO.ImageInput]:
    """Open a file whose size is within the limit, with its alpha as it is stored."""
    config = OpenImageIO.ImageSpec()
    config["oiio:UnassociatedAlpha"] = 1
    with tempfile.TemporaryDirectory() as folder:
        # The library goes by a suffix if there is one, and it cannot open every name.
        copy = Path(shutil.copyfile(path, Path(folder, "image")))
        _pad_if_short(copy)
        file = OpenImageIO.ImageInput.open(str(copy), config)
        if file is None:
            OpenImageIO.geterror()  # an error that nobody fetches is printed at exit
            raise ValueError("it is damaged, or of a kind that cannot be decoded")
        try:
            pixel_count(name, file.spec().height, file.spec().width)
            yield file
        finally:
            file.close()


def _pad_if_short(path: Path) -> None:
    if path.stat().st_size < _LEAST_BYTES:
        content = path.read_bytes()
        if content.startswith((b"\xff", b"\0")):  # as only JPEG XL does
            path.write_bytes(content.ljust(_LEAST_BYTES, b"\0"))


def read_channels(file: OpenImageIO.ImageInput, first: int, end: int) -> np.ndarray:
    """Read a range of channels as (H, W, C), in the type that the first of them has."""
    dtype = file.spec().channelformat(first)
    samples = file.read_image(file.current_subimage(), 0, first, end, dtype)
    if samples is None:
        raise ValueError(file.geterror())
    return samples


def decode(path: Path, name: str, page: int | None) -> tuple[Picture, int]:
    """Decode the one image of a file, or the last of an animation. Floats are amounts of light."""
    with open_input(path, name) as file:
        spec = file.spec()
        samples = read_channels(file, 0, spec.nchannels)
        profile = spec.getattribute("ICCProfile")
        metadata = Metadata(None if profile is None else bytes(profile), kind=file.format_name())
    return replace(Picture.of(samples, metadata), is_light=samples.dtype.kind == "f"), 1
