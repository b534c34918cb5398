"""The sweep kernel, which visits all colors of any number of sweeps in one launch.

The work is a list of tiles, each a run of sites of one color, sorted by sweep and by color. A
program draws a ticket for the next tile, and waits until all tiles of earlier colors are done.
Those belong to programs that already run, so none waits forever, however few fit on the GPU.

Why tiles of one color cannot race. A site writes its own pixel and the caches of its own cliques,
and no other site of its color is in one of those. Threads that share a site meet at a barrier
between its reads and its writes. A finished tile is released, and acquired by whoever waits for it.

Of a tile, S sites are taken at a time, with T of their terms side by side. Under a rule that makes
offers, only the sites that are offered another level are taken at all.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from texmgrf.sampling import chains
from texmgrf.sampling.engines.triton import draws, terms
from texmgrf.sampling.engines.triton.cliques import BOX_ARGUMENTS, Box
from texmgrf.sampling.engines.triton.draws import Offers
from texmgrf.sampling.engines.triton.sites import Arrays, Layout, Sites, sites_at
from texmgrf.sampling.engines.triton.terms import Terms

DONE = 32  # where the count of finished tiles lies, on another cache line than that of the tickets
COPIES = 32  # of the changes of the counts, so that programs seldom add to the same place

_DONE = tl.constexpr(DONE)
_COPIES = tl.constexpr(COPIES)
_INDEX_BITS = tl.constexpr(20)  # a queue's entry has the offered level above the index in the tile
_INDEX_MASK = tl.constexpr(2**20 - 1)
_NEVER_DRAWN = tl.constexpr(chains.IMPOSSIBLE_ENERGY)  # of the columns beyond the last level


class Sources(NamedTuple):
    """The tensors of the field: the blocks of `blocks.py`, and the potentials."""

    neighbors: tl.tensor
    pairs: tl.tensor
    arms: tl.tensor
    taps: tl.tensor
    roles: tl.tensor
    records: tl.tensor  # of the general families' cliques around a site
    flat: tl.tensor
    pair_rows: tl.tensor
    pattern_table: tl.tensor
    code_table: tl.tensor


class Field(NamedTuple):
    """Each kind of term with its potentials."""

    pairs: Terms
    arms: Terms
    taps: Terms
    roles: Terms
    records: Terms
    most_arms: tl.tensor
    counted_codes: tl.tensor  # 0 unless the counts of the tabled cliques are kept up to date


class Variant(NamedTuple):
    """The constants for which the kernel is compiled."""

    axes: int  # of the storage
    row: int  # the plan's row length
    arms: int  # of each pattern in the blocks
    members: int  # of each role in the blocks; 0 without roles
    has_caches: bool  # whether there may be pairs and patterns
    has_taps: bool
    has_general: bool
    makes_offers: bool
    tile: int  # the most sites of one
    sites: int  # S
    terms: int  # T
    arm_terms: int  # T for the arms, whose blocks hold whole patterns


@triton.jit
def _energies(
    sites: Sites,
    old: tl.tensor,
    columns: tl.tensor,
    field: Field,
    arrays: Arrays,
    layout: Layout,
    V: tl.constexpr,
) -> tl.tensor:
    """The sites' (C, S) energies at (C, S or 1) levels, which may lie beyond the last."""
    levels = layout.box.levels
    real_columns = tl.minimum(columns, levels - 1)
    tried = real_columns[None, :, :]
    energies = tl.zeros((columns.shape[0], old.shape[1]), tl.float32)
    if layout.externals > 0:
        row = tl.where(layout.externals > 1, sites.number, sites.site).to(tl.int64)
        energies = tl.load(arrays.external + row * levels + real_columns)
    if V.has_caches:
        # A row has a place for every column, and is read whole only if they are left in order.
        energies += terms.pair_energies(
            field.pairs, sites, columns[None, :, :], arrays, V.row, V.terms
        )
        energies += terms.pattern_energies(
            field.arms, sites, tried, arrays, layout, field.most_arms, V.arms, V.arm_terms
        )
    if V.has_taps:
        energies += terms.tap_energies(field.taps, sites, old, tried, arrays, layout, V.terms)
    if V.members:
        energies += terms.role_energies(
            field.roles, sites, tried, arrays, layout, V.members, V.terms
        )
    if V.has_general:
        energies += terms.general_energies(field.records, sites, tried, arrays, layout)
    return energies


@triton.jit
def _move(
    sites: Sites,
    old: tl.tensor,
    new: tl.tensor,
    moves: tl.tensor,
    field: Field,
    arrays: Arrays,
    layout: Layout,
    V: tl.constexpr,
) -> None:
    """Give the sites that move their new levels, and bring the caches and counts up to date."""
    tl.debug_barrier()
    stored = new.to(arrays.image.dtype.element_ty)
    tl.store(arrays.image + sites.number, stored, mask=moves)
    if V.axes == 1:
        tl.store(arrays.pixels + sites.own, stored, mask=moves)
    if V.has_caches:
        terms.update_cells(
            field.arms, sites, new, moves, arrays, layout, field.most_arms, V.arms, V.arm_terms
        )
    if V.has_taps:
        terms.update_responses(field.taps, sites, new - old, moves, arrays, layout, V.terms)
    if not V.has_caches and tl.max(moves.to(tl.int32)) > 0:
        changes = arrays.changes + (tl.program_id(0) % _COPIES).to(tl.int64) * field.counted_codes
        terms.update_counts(
            field.roles, sites, old, new, moves, changes, arrays, layout, V.members, V.terms
        )


@triton.jit
def _coldness(sites: Sites, arrays: Arrays, layout: Layout) -> tl.tensor:
    coldness = tl.full(sites.number.shape, 1.0, tl.float32)
    if layout.is_tempered:
        box = layout.box
        coldness = tl.load(arrays.coldness + sites.number // (box.depth * box.height * box.width))
    return coldness


@triton.jit
def _draw(
    sites: Sites,
    bits: tl.tensor,
    has_sums: tl.tensor,
    only_observes: tl.tensor,
    field: Field,
    arrays: Arrays,
    layout: Layout,
    V: tl.constexpr,
) -> None:
    """Draw the free sites from their conditional distributions."""
    old = tl.load(arrays.pixels + sites.own).to(tl.int32)
    coldness = _coldness(sites, arrays, layout)
    columns = tl.arange(0, V.row)[:, None]
    energies = _energies(sites, old, columns, field, arrays, layout, V)
    energies = tl.where(columns < layout.box.levels, energies, _NEVER_DRAWN)
    weights = tl.exp((tl.min(energies, 0, keep_dims=True) - energies) * coldness)
    if has_sums:
        chances = weights / tl.sum(weights, 0, keep_dims=True)
        sums = arrays.sums + sites.number.to(tl.int64) * V.row + columns
        # An atomic is issued once, even where several threads hold the same element.
        tl.atomic_add(sums, chances, mask=sites.is_free, sem="relaxed")
    new = draws.drawn(weights, old, bits)
    moves = sites.is_free & (new != old) & (only_observes == 0)
    _move(sites, old, new, moves, field, arrays, layout, V)


@triton.jit
def _offer(
    tile: Sites,
    tile_sites: tl.tensor,
    bits: tl.tensor,
    key: tl.tensor,
    color: tl.tensor,
    first: tl.tensor,
    offers: Offers,
    field: Field,
    arrays: Arrays,
    layout: Layout,
    V: tl.constexpr,
) -> None:
    """Make each free site of a tile an offer, and test those that would change it, S at a time."""
    present = tl.load(arrays.pixels + tile.own).to(tl.int32)
    offered = draws.offered(offers, tile, present, bits, arrays)
    lanes = tl.arange(0, V.tile)[None, :]
    is_active = tile.is_free & (offered != present) & (lanes < tile_sites)
    queue = arrays.queues + tl.program_id(0) * V.tile
    ranks = tl.cumsum(is_active.to(tl.int32), 1)
    entries = (offered << _INDEX_BITS) | lanes
    tl.store(queue + ranks - 1, entries, mask=is_active)
    active = tl.max(ranks)
    tl.debug_barrier()
    for done in range(0, active, V.sites):
        wanted = done + tl.arange(0, V.sites)[None, :]
        entry = tl.load(queue + tl.minimum(wanted, active - 1))
        sites = sites_at(color, first + (entry & _INDEX_MASK), arrays, layout, V.axes)
        own_bits = draws.hashed(key, sites.number)
        old = tl.load(arrays.pixels + sites.own).to(tl.int32)
        new = entry >> _INDEX_BITS
        factor = draws.hastings_factor(offers, sites, old, new, arrays)

        is_new = tl.arange(0, 2)[:, None] == 1
        energies = _energies(sites, old, tl.where(is_new, new, old), field, arrays, layout, V)
        rise = tl.sum(tl.where(is_new, energies, -energies), 0, keep_dims=True)
        rise *= _coldness(sites, arrays, layout)
        moves = (wanted < active) & draws.is_accepted(rise, factor, own_bits)
        _move(sites, old, new, moves, field, arrays, layout, V)


@triton.jit
def _await(done: tl.tensor, tiles: tl.tensor) -> None:
    """Wait until so many tiles are done, and see all that they wrote."""
    # Acquiring empties the processor's cache, which other programs are using, so it is done once.
    seen = tl.zeros_like(tiles)
    while seen < tiles:
        while tl.atomic_add(done, 0, sem="relaxed") < tiles:
            pass
        seen = tl.atomic_add(done, 0, sem="acquire")  # an unused one would be optimized away
    tl.debug_barrier()


_COUNTS = ["pair_blocks", "arm_blocks", "tap_blocks", "role_blocks", "record_count", "most_arms"]
_SIZES = ["counted_codes", "neighbor_count", "colors", "length", "margin", "places"]
_WORK = ["sweeps", "tile_sites"]
_FLAGS = ["masks", "externals", "is_tempered", "has_sums", "only_observes"]


@triton.jit(do_not_specialize=[*BOX_ARGUMENTS, *_COUNTS, *_SIZES, *_WORK, *_FLAGS])
def sweep_colors(
    progress: tl.tensor,
    key_position: tl.tensor,
    arrays: Arrays,
    sources: Sources,
    pair_blocks: int,
    arm_blocks: int,
    tap_blocks: int,
    role_blocks: int,
    record_count: int,
    most_arms: int,
    counted_codes: int,
    neighbor_count: int,
    depth: int,
    height: int,
    width: int,
    levels: int,
    colors: int,
    length: int,
    margin: int,
    places: int,
    masks: int,
    externals: int,
    is_tempered: int,
    has_sums: int,
    only_observes: int,
    blind_share: float,
    sweeps: int,
    tile_sites: int,
    V: tl.constexpr,
) -> None:
    """Sweep the chains so many times. The numbers are those of `Field`, `Offers` and `Layout`.

    Args:
        progress: Zeros, in which the drawn tickets and the finished tiles are counted.
        key_position: That of the `SweepKeys`, which the caller advances afterward.
        has_sums: Whether to add the conditional distributions to `arrays.sums`.
        only_observes: Whether to leave all levels as they are.
        V: The `Variant`.
    """
    box = Box(depth, height, width, levels)
    layout = Layout(box, length, margin, places, masks, externals, is_tempered)
    offers = Offers(sources.neighbors, neighbor_count, blind_share, levels)
    field = Field(
        Terms(sources.pairs, pair_blocks, sources.pair_rows),
        Terms(sources.arms, arm_blocks, sources.pattern_table),
        Terms(sources.taps, tap_blocks, sources.flat),
        Terms(sources.roles, role_blocks, sources.code_table),
        Terms(sources.records, record_count, sources.flat),
        most_arms,
        counted_codes,
    )
    tiles_a_color = (length - 2 * margin) // tile_sites
    first_key = tl.load(key_position)
    done = progress + _DONE

    ticket = tl.atomic_add(progress, 1, sem="relaxed")
    awaited = tl.zeros_like(ticket)
    while ticket < sweeps * colors * tiles_a_color:
        turn = ticket // tiles_a_color
        color = turn % colors
        first = ticket % tiles_a_color * tile_sites
        key = draws.hashed(0, first_key + turn // colors)
        lanes = tl.arange(0, V.tile)[None, :]
        if V.makes_offers:  # spare lanes repeat the last site
            lanes = tl.minimum(lanes, tile_sites - 1)
        tile = sites_at(color, first + lanes, arrays, layout, V.axes)
        bits = draws.hashed(key, tile.number)
        has_free_sites = tl.max(tile.is_free.to(tl.int32)) > 0
        # Even an idle tile waits, or it would be counted in place of an earlier one.
        if awaited < turn * tiles_a_color:
            awaited = turn * tiles_a_color
            _await(done, awaited)
        if has_free_sites:
            if V.makes_offers:
                _offer(tile, tile_sites, bits, key, color, first, offers, field, arrays, layout, V)
            else:
                _draw(tile, bits, has_sums, only_observes, field, arrays, layout, V)
        tl.debug_barrier()
        tl.atomic_add(done, 1, sem="release")
        ticket = tl.atomic_add(progress, 1, sem="relaxed")
