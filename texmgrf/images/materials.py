"""The maps of a material: images that are aligned with its color, such as normals and height."""

import re
from collections.abc import Mapping

from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.convert import ImageLike, with_transparency
from texmgrf.images.quantizers import thinned
from texmgrf.support.errors import InputError, instance, optional

_NORMAL_NAMES = re.compile(r"normal|(^|[^a-z])(nor|nrm)([^a-z]|$)", re.IGNORECASE)


def as_maps(maps: Mapping[str, ImageLike] | None, image: Tensor) -> dict[str, Tensor]:
    """Each as (1 or 3, H, W) floats on the device of the (C, H, W) image."""
    found = {}
    for name, given in (optional("maps", maps, Mapping) or {}).items():
        label = f"The map {instance('The name of a map', name, str)!r}"
        planes = with_transparency(given, label, is_light=True)[0].detach()
        batch = planes.reshape(-1, *planes.shape[-3:])
        if len(batch) > 1 or batch.shape[2:] != image.shape[1:]:
            size, wanted = ("x".join(map(str, x.shape[-2:])) for x in (batch, image))
            raise InputError(f"{label} is {size} but the image is {wanted}; give one of that size.")
        found[name] = batch[0].float().to(image.device)
    return found


def is_normal_map(name: str, planes: Tensor) -> bool:
    """By its name, or by holding unit vectors that face the viewer."""
    if len(planes) != 3:
        return False
    vectors = 2 * thinned(planes.flatten(1).T) - 1
    is_unit = ((vectors.norm(dim=1) - 1).abs() < 0.03) & (vectors[:, 2] > 0)
    return bool(_NORMAL_NAMES.search(name) or is_unit.float().mean() > 0.95)


def unit_normals(planes: Tensor) -> Tensor:
    """A blend of unit vectors is shorter than they are."""
    return (fn.normalize(2 * planes - 1, dim=0) + 1) / 2


def depth_of(planes: Tensor) -> int:
    """The fewest bits, of 8, 16 and 32, that hold these values."""
    for bits in (8, 16):
        scaled = thinned(planes.flatten()).cpu().double() * (2**bits - 1)
        if (scaled.clamp(0, 2**bits - 1).round() - scaled).abs().max() < 0.02:
            return bits
    return 32
