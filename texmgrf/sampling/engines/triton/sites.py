"""Device functions that find a program's sites, and the places around them; see `storage.py`.

What belongs to S sites is an (1, S) tensor, and what belongs to T terms a (T, 1) one.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from texmgrf.sampling.engines.triton.cliques import Box

_WARP = tl.constexpr(32)


class Arrays(NamedTuple):
    """The chains' tensors. One that is not in use is a stand-in of its type."""

    numbers: tl.tensor  # (colors, length) as in `Storage`
    image: tl.tensor  # (B, sites) levels in reading order
    pixels: tl.tensor  # (places,) levels as they are stored; on a torus, the image itself
    cells: tl.tensor  # (patterns, places)
    responses: tl.tensor  # (linears, places)
    free: tl.tensor  # (B or 1, sites)
    coldness: tl.tensor  # (B,)
    external: tl.tensor  # (B or 1, sites, Q)
    sums: tl.tensor  # (B, sites, row length)
    queues: tl.tensor  # (programs, tile) the offers that each program has yet to test
    changes: tl.tensor  # (copies, codes) of the counts of the tabled cliques


class Layout(NamedTuple):
    """The numbers that describe the `Storage`, and which of the chains' conditions there are."""

    box: Box
    length: tl.tensor  # of a color's row
    margin: tl.tensor
    places: tl.tensor
    masks: tl.tensor  # 0, 1 for all chains, or more if each has its own
    externals: tl.tensor  # likewise
    is_tempered: tl.tensor


class Sites(NamedTuple):
    """Some sites of one color."""

    number: tl.tensor  # in the batch; 0 for padding
    site: tl.tensor  # the number within the chain
    is_free: tl.tensor  # false for padding too
    own: tl.tensor  # the place
    within: tl.tensor
    origins: tuple[tl.tensor, ...]
    spans: tuple[tl.tensor, ...]


@triton.jit
def sites_at(
    color: tl.tensor, index: tl.tensor, arrays: Arrays, layout: Layout, AXES: tl.constexpr
) -> Sites:
    """The sites at (1, S) indices along a color."""
    box = layout.box
    area = box.height * box.width
    row_start = color * layout.length + layout.margin
    number = tl.load(arrays.numbers + row_start + index)
    is_free = number >= 0
    number = tl.maximum(number, 0)
    site = number % (box.depth * area)
    if layout.masks > 0:
        is_free &= tl.load(arrays.free + tl.where(layout.masks > 1, number, site)) != 0

    if AXES == 1:
        own = row_start + index
        sites = Sites(number, site, is_free, own, index, (row_start,), (layout.places - 1,))
    elif AXES == 2:
        x = site % box.width
        sites = Sites(
            number, site, is_free, number, number - site, (x, site - x), (box.width, area)
        )
    else:
        x = site % box.width
        origins = (x, site % area - x, site - site % area)
        spans = (box.width, area, box.depth * area)
        sites = Sites(number, site, is_free, number, number - site, origins, spans)
    return sites


@triton.jit
def spread(offsets: tl.tensor) -> tl.tensor:
    """Have a load at (T, S) or (T, C, S) offsets give a warp's threads a site each, or else a term.

    Triton gives them the axis along which it believes that the offsets run on, and moves values
    between threads wherever two loads differ in that. Nothing is aligned, so no load is widened.
    """
    BY_SITE: tl.constexpr = 2 if offsets.shape[len(offsets.shape) - 1] >= _WARP else 1
    BY_TERM: tl.constexpr = 2 if BY_SITE == 1 and offsets.shape[0] > 1 else 1
    offsets = tl.maximum(offsets, 0)  # which changes none; a hint needs an operation to hang on
    if len(offsets.shape) == 2:
        offsets = tl.max_contiguous(tl.multiple_of(offsets, [1, 1]), [BY_TERM, BY_SITE])
    else:
        offsets = tl.max_contiguous(tl.multiple_of(offsets, [1, 1, 1]), [BY_TERM, 1, BY_SITE])
    return offsets


@triton.jit
def places_around(sites: Sites, steps: tl.tensor, FIELD: tl.constexpr) -> tl.tensor:
    """The places that some terms lead to. Their steps along each axis lie FIELD numbers apart."""
    place = sites.within
    for axis in tl.static_range(len(sites.origins)):
        moved = sites.origins[axis] + tl.load(steps + axis * FIELD).to(tl.int32)
        # Without its sign, a sum that did not need to wrap becomes the larger of the two.
        wrapped = moved - sites.spans[axis]
        place += tl.minimum(moved.to(tl.uint32), wrapped.to(tl.uint32)).to(tl.int32)
    return spread(place)


@triton.jit
def levels_around(sites: Sites, arrays: Arrays, steps: tl.tensor, FIELD: tl.constexpr) -> tl.tensor:
    """The levels at those places."""
    return tl.load(arrays.pixels + places_around(sites, steps, FIELD)).to(tl.int32)
