"""Writing labels as the source had them: to .npy, to a TIFF that ImageJ opens, or to an image."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from torch import Tensor

from texmgrf.io.metadata import Metadata
from texmgrf.io.palette import OPAQUE, as_color_map, opaque
from texmgrf.io.picture import Picture
from texmgrf.io.writing import format_of, require_format, write_picture
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.pixel_size import PixelSize
from texmgrf.labels.legend import Legend
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, require_writable, write_atomically
from texmgrf.support.progress import log

_NPY = "NPY"
_WITH_PALETTES = ("PNG", "TIFF", "GIF", "BMP", "TGA")
_WITH_16_BITS = ("PNG", "TIFF", "PPM", "EXR")
_WITH_FLOATS = ("TIFF", "EXR")
_TIFF_UNITS = {"inch": "inch", "cm": "centimeter"}  # others are named in ImageJ's description
_ONLY_COLORS = "%s keeps the labels' colors, but not their indices; a PNG does."


def write_labels(levels: Tensor, legend: Legend, path: PathLike) -> Path:
    """Write levels as the source's own labels. If that fails, a file that was there stays whole.

    Args:
        levels: (H, W) or (D, H, W) integers from 0 to Q - 1.
        legend: What they stand for.
        path: The file: .npy or .tif, or for (H, W) levels any lossless format of images.

    Returns:
        The path.
    """
    kind = require_label_format(path, levels.shape, legend)
    samples, palette = _stored(legend, kind, levels.ndim, path)
    values = samples[levels.cpu().numpy()]
    if values.shape[-1] == 1:
        values = values[..., 0]

    buffer = io.BytesIO()
    if kind == _NPY:
        np.save(buffer, values, allow_pickle=False)
    elif kind == "TIFF" and (samples.shape[1] == 1 or samples.dtype == np.uint8):
        axes = "ZYX"[-levels.ndim :]
        _save_for_imagej(buffer, values, axes, palette, legend.voxel_size, legend.unit)
    elif palette is not None:
        metadata = Metadata(resolution=_dpi(legend))
        return write_picture(Picture.of_indices(values, palette, metadata), path)
    else:
        if legend.palette is not None:
            log.warning(_ONLY_COLORS, path)
        return write_picture(Picture.of(values, Metadata(resolution=_dpi(legend))), path)
    write_atomically(path, buffer.getvalue())
    return as_path(path)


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
    kind = _NPY if as_path(path).suffix.lower() == ".npy" else format_of(path)
    if len(shape) == 3 and kind not in (_NPY, "TIFF"):
        raise InputError(f"Cannot write a volume to {path}: end its name in .tif or .npy.")
    if kind is None:
        raise InputError(f"Cannot write labels to {path}: end its name in .png, .tif or .npy.")
    if kind == "JPEG":
        raise InputError(f"Cannot write labels to {path}: JPEG would alter them. Use .png or .tif.")
    if legend is not None:
        _stored(legend, kind, len(shape), path)
    if kind in (_NPY, "TIFF"):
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


def _dpi(legend: Legend) -> tuple[float, float] | None:
    if legend.voxel_size is None:
        return None
    _, height, width = legend.voxel_size
    return PixelSize(height, width, legend.unit).dpi()


def _save_for_imagej(
    buffer: io.BytesIO,
    values: np.ndarray,
    axes: str,
    palette: np.ndarray | None,
    voxel_size: Sequence[float] | None,
    unit: str,
) -> None:
    """The pages are not compressed, so that ImageJ can also open them as a virtual stack."""
    import tifffile

    is_rgb = values.ndim > len(axes)
    metadata: dict[str, str | float] = {"axes": axes + "S" if is_rgb else axes}
    resolution = None
    if voxel_size is not None:
        depth, height, width = voxel_size
        resolution = (1 / width, 1 / height)
        metadata["unit"] = "".join(_escaped(letter) for letter in unit)
        if "Z" in axes:
            metadata["spacing"] = depth
    colormap = None
    photometric = "rgb" if is_rgb else "minisblack"
    if palette is not None:
        colormap = as_color_map(palette)
        photometric = "palette"
    tifffile.imwrite(
        buffer,
        values,
        imagej=True,
        photometric=photometric,
        colormap=colormap,
        resolution=resolution,
        resolutionunit=_TIFF_UNITS.get(unit, "none"),
        metadata=metadata,
    )


def _escaped(letter: str) -> str:
    """A letter as ImageJ's description holds it, which is one line of ASCII for each entry."""
    return letter if letter.isascii() and letter.isprintable() else f"\\u{ord(letter):04X}"
