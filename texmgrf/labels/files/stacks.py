"""Writing labels as the source had them: to .npy, a TIFF for ImageJ, an image, or `volumes`."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from texmgrf.io.metadata import Metadata
from texmgrf.io.palette import OPAQUE, as_color_map, opaque
from texmgrf.io.picture import Picture
from texmgrf.io.writing import format_of, require_format, write_picture
from texmgrf.labels.files import volumes
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.gslib import least_integers
from texmgrf.labels.files.pixel_size import PixelSize
from texmgrf.labels.files.placement import Placement
from texmgrf.labels.legend import Legend
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, require_writable, write_atomically
from texmgrf.support.progress import log

_NPY = "NPY"
_VOLUME = "VOLUME"  # any of the formats of `volumes`
_OF_ANY_NUMBERS = (_NPY, "TIFF", _VOLUME)  # in two or three dimensions
_WITH_PALETTES = ("PNG", "TIFF", "GIF", "BMP", "TGA")
_WITH_16_BITS = ("PNG", "TIFF", "PPM", "EXR")
_WITH_FLOATS = ("TIFF", "EXR")
_WITH_DOTS_A_METER = ("PNG", "BMP")
_DOTS_A_METER = (1 / 0.0254, 2**31 - 1)  # that unit in inches, and the most dots in it
_TIFF_UNITS = {"inch": "inch", "cm": "centimeter"}  # others are named in ImageJ's description
_IMAGEJ_TYPES = (np.uint8, np.uint16, np.int16, np.float32)
_OME_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
_NO_SIZE = "%s cannot state the pixel size of %g %s, and so states none."


def write_labels(
    levels: Tensor, legend: Legend, path: PathLike, placement: Placement | None = None
) -> Path:
    """Write levels as the source's own labels. If that fails, a file that was there stays whole.

    Args:
        levels: (H, W) or (D, H, W) integers from 0 to Q - 1.
        legend: What they stand for.
        path: The file: .npy, .tif, .vti, .raw or .gslib, or for (H, W) levels any lossless format
            of images.
        placement: The size and the origin to state, if not the legend's.

    Returns:
        The path.
    """
    kind = require_label_format(path, levels.shape, legend)
    samples, palette = _stored(legend, kind, levels.ndim, path)
    values = samples[levels.cpu().numpy()]
    if values.shape[-1] == 1:
        values = values[..., 0]

    if kind == _NPY:
        return write_npy(values, path)
    placement = placement or Placement.of(legend)
    if kind == _VOLUME:
        return volumes.write_volume(values, "label", path, placement)

    size = placement.pixel_size()
    if kind == "TIFF":
        return write_tiff(values, "ZYX"[-levels.ndim :], path, palette=palette, pixel_size=size)
    metadata = _metadata_of(size, kind)
    if palette is not None:
        return write_picture(Picture.of_indices(values, palette, metadata), path)
    if legend.palette is not None:
        log.warning("%s keeps the labels' colors, but not their indices; PNG does.", kind)
    return write_picture(Picture.of(values, metadata), path)


def write_probabilities(values: np.ndarray, path: Path, placement: Placement) -> Path:
    """Write (H, W) or (D, H, W) float32 values to a path that `holds_floats`."""
    kind = _format_of(path)
    if kind == _NPY:
        return write_npy(values, path)
    if kind == _VOLUME:
        return volumes.write_volume(values, "probability", path, placement)
    axes = "ZYX"[-values.ndim :]
    return write_tiff(values, axes, path, palette=None, pixel_size=placement.pixel_size())


def holds_floats(path: PathLike) -> bool:
    """Whether a path's format holds any numbers, and not just the pixels of a picture."""
    return _format_of(path) in _OF_ANY_NUMBERS


def _format_of(path: PathLike) -> str | None:
    suffix = as_path(path).suffix.lower()
    if suffix in volumes.SUFFIXES:
        return _VOLUME
    return _NPY if suffix == ".npy" else format_of(path)


def require_label_format(path: PathLike, shape: Sequence[int], legend: Legend | None) -> str:
    """Refuse a path at which labels cannot be written exactly. Call it before slow work.

    Args:
        path: The file to write.
        shape: The (H, W) or (D, H, W) of the labels.
        legend: What they stand for, or None to check only what does not depend on that.

    Returns:
        The format, such as "NPY" or "TIFF".
    """
    if len(shape) not in (2, 3):
        raise InputError(f"The labels have shape {tuple(shape)}; give (H, W) or (D, H, W).")
    kind = _format_of(path)
    endings = ".tif or .npy, or in .vti, .raw or .gslib"
    if len(shape) == 3 and kind not in _OF_ANY_NUMBERS:
        raise InputError(f"Cannot write a volume to {path}: end its name in {endings}.")
    if kind is None:
        raise InputError(f"Cannot write labels to {path}: end its name in .png, {endings}.")
    if kind == "JPEG":
        raise InputError(f"Cannot write labels to {path}: JPEG would alter them. Use .png or .tif.")
    if legend is not None:
        _stored(legend, kind, len(shape), path)
    if kind in _OF_ANY_NUMBERS:
        require_writable(path)
    else:
        require_format(path, Picture(np.broadcast_to(np.uint8(0), (*shape, 1))))
    return kind


def _stored(
    legend: Legend, kind: str, axes: int, path: PathLike
) -> tuple[np.ndarray, np.ndarray | None]:
    """The (Q, C) samples that a file of this format gets for the levels, and its palette if any."""
    samples = legend.own_samples()
    indices = legend.labels.cpu().numpy().astype(np.uint8)[:, None]
    is_color = samples.shape[1] == 3
    if kind == _NPY:
        return (indices if is_color else samples), None
    if kind == _VOLUME:
        if legend.samples is None or is_color:
            return least_integers(legend.labels.cpu().numpy())[:, None], None
        return samples.astype(np.promote_types(samples.dtype, np.float32)), None

    colors = _in_8_bits(legend.centers.cpu().numpy())
    palette = None if legend.palette is None else legend.palette.cpu().numpy()
    # Solvers want one number a voxel, and bools would be black as 0 and 1.
    if samples.dtype == bool or (is_color and axes == 3):
        palette = opaque(colors)
    if palette is not None:
        return (indices, palette) if kind in _WITH_PALETTES else (colors, None)

    narrowed = _narrowed(samples, kind)
    if narrowed is None:
        advice = ".npy" if kind == "TIFF" else ".tif or .npy"
        raise InputError(
            f"Cannot write {path}: {kind} cannot hold the labels {listed(samples)}. Use {advice}."
        )
    if kind != "GIF":
        return narrowed, None
    if is_color:  # Pillow would choose a palette of its own, and dither
        return indices, opaque(narrowed)
    return narrowed, opaque(np.arange(OPAQUE + 1)[:, None])


def _in_8_bits(colors: np.ndarray) -> np.ndarray:
    return (colors.clip(0, 1) * OPAQUE).round().astype(np.uint8)


def _narrowed(samples: np.ndarray, kind: str) -> np.ndarray | None:
    """The samples in their own type if the format has it, or else the least that holds them."""
    types: list[np.dtype] = [np.dtype(np.uint8)]
    if kind in _WITH_16_BITS:
        types.append(np.dtype(np.uint16))
    if kind in _WITH_FLOATS:
        types.append(np.dtype(np.float32))
    if samples.dtype in types:
        return samples

    with np.errstate(all="ignore"):
        casts = [samples.astype(dtype) for dtype in types]
    if samples.dtype.kind == "f":
        if kind in _WITH_FLOATS:
            return casts[-1] if _are_distinct(casts[-1]) else None
        if samples.min() >= 0 and samples.max() <= 1:  # these are intensities
            return _in_8_bits(samples) if _are_distinct(_in_8_bits(samples)) else None
    return next((cast for cast in casts if cast.tolist() == samples.tolist()), None)


def _are_distinct(samples: np.ndarray) -> bool:
    return bool(np.isfinite(samples).all()) and len(np.unique(samples, axis=0)) == len(samples)


def _metadata_of(size: PixelSize | None, kind: str) -> Metadata:
    """The resolution, if a format other than TIFF can state it truly, and otherwise a notice."""
    if size is None:
        return Metadata()
    metadata = Metadata(resolution=size.dpi())
    if kind in _WITH_DOTS_A_METER and metadata.whole_resolution(*_DOTS_A_METER):
        return metadata
    log.warning(_NO_SIZE, kind, size.width, size.unit)
    return Metadata()


def write_npy(values: np.ndarray, path: PathLike) -> Path:
    """Write an array, whole or not at all."""
    buffer = io.BytesIO()
    np.save(buffer, values, allow_pickle=False)
    write_atomically(path, buffer.getvalue())
    return as_path(path)


def write_tiff(
    values: np.ndarray,
    axes: str,
    path: PathLike,
    *,
    palette: np.ndarray | None,
    pixel_size: PixelSize | None,
) -> Path:
    """Write a TIFF for ImageJ. A size that its format cannot hold is stated as in OME-TIFF.

    The pages are not compressed, so that ImageJ can also open them as a virtual stack.

    Args:
        values: The samples, with one more axis than `axes` names if they are RGB.
        axes: "YX" or "ZYX".
        path: The file.
        palette: The (N, 4) LUT of uint8 values.
        pixel_size: The size to state, with the distance between slices.
    """
    import tifffile

    values = values.astype(np.uint8) if values.dtype == bool else values
    is_rgb = values.ndim > len(axes)
    options: dict[str, Any] = {"photometric": "rgb" if is_rgb else "minisblack"}
    if palette is not None:
        options = {"photometric": "palette", "colormap": as_color_map(palette)}

    metadata: dict[str, Any] = {"axes": axes + "S" if is_rgb else axes}
    size = pixel_size and pixel_size._replace(spacing=pixel_size.spacing if "Z" in axes else None)
    is_for_imagej = values.dtype in ([np.uint8] if is_rgb else _IMAGEJ_TYPES)
    if size is not None and is_for_imagej and all(1e-6 < side < 1e6 for side in size[:2]):
        options["resolution"] = (1 / size.width, 1 / size.height)
        options["resolutionunit"] = _TIFF_UNITS.get(size.unit, "none")
        metadata["unit"] = "".join(map(_escaped, size.unit))
        if size.spacing is not None:
            metadata["spacing"] = size.spacing
    elif size is not None and (microns := size.in_unit("µm")) and values.dtype.name in _OME_TYPES:
        is_for_imagej = False  # a resolution is a ratio of 32-bit numbers, which this would exceed
        options["ome"] = True
        metadata |= {"PhysicalSizeX": microns.width, "PhysicalSizeY": microns.height}
        if size.spacing is not None:
            metadata["PhysicalSizeZ"] = size.spacing * microns.width / size.width
    elif size is not None:
        log.warning(_NO_SIZE, f"A TIFF of {values.dtype}", size.width, size.unit)

    buffer = io.BytesIO()
    tifffile.imwrite(buffer, values, imagej=is_for_imagej, metadata=metadata, **options)
    write_atomically(path, buffer.getvalue())
    return as_path(path)


def _escaped(letter: str) -> str:
    """A letter as ImageJ's description holds it, which is one line of ASCII for each entry."""
    return letter if letter.isascii() and letter.isprintable() else f"\\u{ord(letter):04X}"
