"""The maps of a material: images that are aligned with its color, such as normals and height.

A normal map stores each component v of a unit vector as (v + 1) / 2.
"""

import re
from collections.abc import Mapping

from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.clustering import subsampled
from texmgrf.images.convert import ImageLike, as_image_and_transparency, size_mismatch
from texmgrf.support.errors import InputError, instance, optional

_NORMAL_NAMES = re.compile(r"normal|(^|[^a-z])(nor|nrm)([^a-z]|$)", re.IGNORECASE)
_LENGTH_TOLERANCE = 0.03  # of a unit vector
_LEAST_NORMAL_SHARE = 0.95  # of a normal map's pixels hold unit vectors that face the viewer
_STEP_TOLERANCE = 0.02  # of one step between the values of an integer type


def as_maps(maps: Mapping[str, ImageLike] | None, image: Tensor) -> dict[str, Tensor]:
    """Convert each map to (1 or 3, H, W) float32, on the device of the (C, H, W) image."""
    maps = optional("maps", maps, Mapping) or {}
    converted = {}
    for name, source in maps.items():
        instance("The name of a map", name, str)
        label = f"The map {name!r}"
        planes = as_image_and_transparency(source, label, is_light=True)[0].detach()
        batch = planes.reshape(-1, *planes.shape[-3:])
        if len(batch) > 1:
            raise InputError(f"{label} is a batch of {len(batch)} images; give one.")
        if batch.shape[2:] != image.shape[1:]:
            raise size_mismatch(label, batch.shape[-2:], image.shape[-2:])
        converted[name] = batch[0].float().to(image.device)
    return converted


def is_normal_map(name: str, planes: Tensor) -> bool:
    """Whether a (C, H, W) map is named like normals, or holds unit vectors that face the viewer."""
    if len(planes) != 3:
        return False
    vectors = 2 * subsampled(planes.flatten(1).T) - 1
    is_unit = (vectors.norm(dim=1) - 1).abs() < _LENGTH_TOLERANCE
    faces_viewer = vectors[:, 2] > 0
    normal_share = (is_unit & faces_viewer).float().mean()
    return bool(_NORMAL_NAMES.search(name) or normal_share > _LEAST_NORMAL_SHARE)


def unit_normals(planes: Tensor) -> Tensor:
    """Give the vectors of a (3, H, W) normal map unit length again, since blends are shorter."""
    return (fn.normalize(2 * planes - 1, dim=0) + 1) / 2


def bit_depth_of(planes: Tensor) -> int:
    """Return the fewest bits per sample, of 8, 16 and 32, that hold these values."""
    for bits in (8, 16):
        white = 2**bits - 1
        scaled = subsampled(planes.flatten()).cpu().double() * white
        stored = scaled.clamp(0, white).round()
        if (stored - scaled).abs().max() < _STEP_TOLERANCE:
            return bits
    return 32
