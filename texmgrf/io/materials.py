"""The maps of a material: images that are aligned with its color, such as normals and height.

A material is a dict of (c, H, W) planes by name, in which the color is the "image". A map is data:
its values may be in any unit, and a second or fourth channel is no transparency.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.convert import (
    ImageLike,
    as_image_and_transparency,
    as_picture_if_file,
    picture_with_alpha,
    size_mismatch,
)
from texmgrf.io.picture import Picture, to_floats
from texmgrf.ops.clustering import subsampled
from texmgrf.support.errors import InputError, instance, optional
from texmgrf.support.progress import log

Material = dict[str, Tensor]

GUIDE = "guide"  # the name of the map that marks the source's regions
OWN_ALPHA = "image_alpha"  # the name of the map that holds a cutout's own alpha

_OPACITY_WORDS = {"alpha", "opacity"}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_ROUNDING = 3e-7  # by so much a float32 may miss the integer sample that it came from
_LEAST_CROSSINGS = 2.5  # of a cutout's outline, in a mean line; one hole or margin gives up to 2

_FEW_COLORS = 16  # so few are a palette or labels, however close they lie
_MOST_PALETTE_COLORS = 64
_LEAST_PALETTE_GAP = 6 / 255  # from a usual color to the nearest other; a scan's are closer


def as_maps(
    maps: Mapping[str, ImageLike] | None, image: Tensor, known: Tensor | None = None
) -> Material:
    """Convert each map to (1 to 4, H, W) float32, on the device of the (..., H, W) image.

    Outside the (H, W) mask `known`, each pixel gets the values of the nearest known one. So nothing
    that was excluded reaches a model, and a height map gets no cliff there.
    """
    maps = optional("maps", maps, Mapping) or {}
    nearest = None if not maps or known is None or known.all() else _nearest_known(known)
    converted = {}
    for name, source in maps.items():
        label = f"The map {instance('The name of a map', name, str)!r}"
        converted[name] = _aligned(as_picture_if_file(source, label), label, image, nearest)
    return converted


def _nearest_known(known: Tensor) -> np.ndarray:
    """The (2, H, W) row and column of each pixel's nearest known one."""
    from scipy import ndimage  # which is slow to import, and seldom needed

    unknown = ~known.cpu().numpy()
    return ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)


def _aligned(source: ImageLike, label: str, image: Tensor, nearest: np.ndarray | None) -> Tensor:
    size = image.shape[-2:]
    if nearest is not None and isinstance(source, Picture) and source.samples.shape[:2] == size:
        # This comes first, or unknown pixels would decide whether it is gray or opaque.
        rows, columns = nearest
        return as_data(source.rearranged(lambda x: x[rows, columns]), label).to(image.device)
    planes = as_data(source, label)
    if planes.shape[1:] != size:
        raise size_mismatch(label, planes.shape[1:], size)
    if nearest is not None:
        planes = as_data(planes[:, *torch.from_numpy(nearest).to(planes.device)], label)
    return planes.to(image.device)


def as_data(source: ImageLike, name: str) -> Tensor:
    """Convert one image to (1 to 4, H, W) float32 of any range, with its alpha if that varies."""
    source = as_picture_if_file(source, name)
    if isinstance(source, np.ndarray) and source.ndim == 3 and len(source) > 4 >= source.shape[2]:
        source = np.moveaxis(source, 2, 0)
    if isinstance(source, Picture):
        planes = source.data(name)
    elif isinstance(source, Tensor | np.ndarray) and source.ndim == 3 and len(source) in (2, 4):
        planes = to_floats(source, name, is_light=True)
        if planes[-1].min() == 1 == planes[-1].max():
            planes = planes[:-1]
    else:
        planes = as_image_and_transparency(source, name, is_light=True)[0]
    batch = planes.detach().reshape(-1, *planes.shape[-3:])
    if len(batch) > 1:
        raise InputError(f"{name} is a batch of {len(batch)} images; give one.")
    return batch[0].float()


def split_material(images: Mapping[str, ImageLike]) -> tuple[str, ImageLike, dict[str, ImageLike]]:
    """Return the name of the image that leads a user's dict, that image, and the other entries."""
    if not images:
        raise InputError("The dict of images is empty; give at least one image.")
    maps = dict(images)
    leader = "image" if "image" in maps else next(iter(maps))
    return leader, maps.pop(leader), maps


def words_of(name: str) -> set[str]:
    """Split a name such as "Mud01_NormalGL" into words in lower case."""
    return {word.lower() for word in _WORD.findall(name)}


def opacity_name(maps: Mapping[str, Tensor]) -> str | None:
    """Name the map that makes a material a cutout, if there is one. "a/b" is a channel of "a"."""
    for name, planes in maps.items():
        if len(planes) == 1 and "/" not in name and words_of(name) & _OPACITY_WORDS:
            return name
    return None


def without_cutout(source: ImageLike, cutout: object, name: str) -> tuple[ImageLike, Tensor | None]:
    """Take a cutout's (1, H, W) alpha off its image, and leave any other source as it is.

    `cutout` is True, False, or "auto" for an alpha that looks like that of a cutout.
    """
    if not isinstance(cutout, bool) and cutout != "auto":
        raise InputError(f"cutout is {cutout!r}; give True, False or 'auto'.")
    picture = picture_with_alpha(source, name) if cutout else None
    if picture is None:
        return source, None
    transparent = picture.transparent()
    if cutout == "auto" and not _is_cutout(transparent):
        if transparent is not None:
            log.info("The clear part of %s is left out; cutout=true would make more of it.", name)
        return source, None
    return replace(picture.straight(), alpha=None), picture.opacity()[None]


def _is_cutout(transparent: Tensor | None) -> bool:
    """Whether (H, W) clear pixels recur as between leaves, unlike those of a hole or a margin."""
    if transparent is None:
        return False
    crossings = [
        transparent.diff(dim=axis).count_nonzero() / transparent.shape[1 - axis] for axis in (0, 1)
    ]
    return bool(max(crossings) >= _LEAST_CROSSINGS)


def known_sample(planes: Tensor, known: Tensor) -> Tensor:
    """Return the (N, c) values of many of the usable pixels of (c, H, W) planes."""
    stride = max(min(known.shape) // 256, 1)
    if not known[::stride, ::stride].any():
        stride = 1
    return subsampled(planes[:, ::stride, ::stride][:, known[::stride, ::stride]].T)


def has_few_colors(planes: Tensor, known: Tensor) -> bool:
    """Whether (c, H, W) planes are palette art or labels, whose values must not be blended."""
    sample = known_sample(planes, known).cpu()
    if len(sample.sum(1).unique()) > _MOST_PALETTE_COLORS:  # which is quicker than comparing rows
        return False
    # In gray, single values can be compared, which is many times quicker still.
    colors = sample.unique()[:, None] if sample.shape[1] == 1 else sample.unique(dim=0)
    if len(colors) <= _FEW_COLORS or len(colors) > _MOST_PALETTE_COLORS:
        return len(colors) <= _FEW_COLORS
    gaps = torch.cdist(colors, colors).fill_diagonal_(torch.inf).amin(1)
    return bool(gaps.median() >= _LEAST_PALETTE_GAP)


def bit_depth_of(planes: Tensor) -> int:
    """Return the fewest bits per sample, of 8, 16 and 32, that hold these values."""
    values = subsampled(planes.flatten()).cpu().double()
    for bits in (8, 16):
        white = 2**bits - 1
        stored = (values * white).clamp(0, white).round() / white
        vanishes = stored.min() == stored.max() and values.min() < values.max()
        if (stored - values).abs().max() < _ROUNDING and not vanishes:
            return bits
    return 32
