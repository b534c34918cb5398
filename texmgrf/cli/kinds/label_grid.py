"""The grid of a synthesis of labels: its size, its place in space, and its given points."""

import math
from typing import NamedTuple

from torch import Tensor

from texmgrf.cli.kinds.base import TextureSettings
from texmgrf.labels.files.grids import Extent, extent_of
from texmgrf.labels.files.matching import given_levels
from texmgrf.labels.files.placement import Placement
from texmgrf.labels.files.wells import is_table
from texmgrf.labels.legend import Legend
from texmgrf.labels.synthesis import as_sides
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log
from texmgrf.tasks.synthesis import DEFAULT_SIZE

_MOST_STRETCH = 0.1  # by which a result's length may differ from that of its coarse scan


class LabelGrid(NamedTuple):
    """What the settings say of the result's grid.

    Attributes:
        sides: Its (H, W) or (D, H, W).
        placement: Its voxel size and origin.
        given: The levels that it must have, with Q where a site is free.
    """

    sides: tuple[int, ...]
    placement: Placement
    given: Tensor | None


def grid_of(settings: TextureSettings, legend: Legend) -> LabelGrid:
    """Read `known`, and settle the size by the keys that have a say in it."""
    known = settings.known
    if known is None and settings.free is not None:
        raise InputError("free marks the free sites of given points; add known=FILE.")
    coarse = None if settings.coarse is None else extent_of(settings.coarse, "coarse")

    given = None
    if known is None or is_table(known):
        sides = as_sides(settings.size or _default_size(settings, legend, coarse))
    else:
        given = given_levels(known, legend, free=settings.free)
        sides = _sides_of_given(given, settings.size)
    placement = _placement(settings, legend, sides, coarse)
    if known is not None and given is None:
        given = given_levels(known, legend, free=settings.free, sides=sides, placement=placement)
    if given is not None:
        _announce(given, legend)
    return LabelGrid(sides, placement, given)


def _default_size(
    settings: TextureSettings, legend: Legend, coarse: Extent | None
) -> tuple[int, ...]:
    """A coarse scan's length in the source's voxels; for wells or soft data, the source's size."""
    if coarse is not None:
        own = _stated_placement(settings, legend, len(coarse.sides))
        sides = coarse.sides_in(own)
        if sides is None:
            raise InputError("coarse needs the size of the finer result; add size.")
        return sides
    if settings.known is None and settings.soft is None:
        return DEFAULT_SIZE

    source = settings.scan or settings.texture
    places = [] if source is None or source.is_list else source.places()
    if not places or (places[0].is_dir() and not settings.scan):
        key = "known" if settings.known else "soft"
        raise InputError(f"{key} does not tell the size of the result; add size.")
    sides = extent_of(places[0], "texture").sides
    log.info("The result gets the size of the source, %s; size sets another.", _shown(sides))
    return sides


def _sides_of_given(given: Tensor, size: tuple[int, ...] | None) -> tuple[int, ...]:
    if given.ndim not in (2, 3):
        raise InputError(f"known has the size {_shown(given.shape)}; give an image or a volume.")
    if size not in (None, given.shape):
        raise InputError(
            f"known has the size {_shown(given.shape)}, but size is another; leave size out, or "
            "give a file of that size, with free sites around the given ones."
        )
    return as_sides(given.shape)


def _stated_placement(settings: TextureSettings, legend: Legend, axes: int) -> Placement:
    placement = Placement.of(legend).resized(settings.voxel_size, settings.unit, axes)
    return placement._replace(origin=settings.origin)


def _placement(
    settings: TextureSettings, legend: Legend, sides: tuple[int, ...], coarse: Extent | None
) -> Placement:
    """The voxel size is the user's, or else the source's, or else a part of the coarse scan's."""
    placement = _stated_placement(settings, legend, len(sides))
    if coarse is not None and len(coarse.sides) == len(sides) and settings.voxel_size is None:
        if placement.voxel_size is None:
            placement = coarse.divided_into(sides)._replace(origin=settings.origin)
        else:
            _require_same_lengths(sides, coarse.sides_in(placement))
    if placement.origin is not None and placement.voxel_size is None:
        raise InputError("origin needs the size of a cell, which no file states; add voxel_size.")
    return placement


def _require_same_lengths(sides: tuple[int, ...], fitting: tuple[int, ...] | None) -> None:
    """Refuse a size at which the source's grains would be too large or too small for the scan."""
    pairs = zip(sides, fitting or sides, strict=True)
    if fitting and not all(math.isclose(*pair, rel_tol=_MOST_STRETCH) for pair in pairs):
        raise InputError(
            f"size is {_shown(sides)}, but by the voxel sizes that the files state, coarse spans "
            f"{_shown(fitting)} of the source's voxels. Leave size out; or if a file is wrong, "
            "give the result's voxel_size."
        )


def _announce(given: Tensor, legend: Legend) -> None:
    given_sites = int((given < legend.levels).count_nonzero())
    if given_sites == given.numel():
        log.warning("known has no free site, so the result is a copy; mark some with free=VALUE.")
    else:
        log.info("known gives %d of %d sites.", given_sites, given.numel())


def _shown(sides: tuple[int, ...]) -> str:
    return "x".join(map(str, sides))
