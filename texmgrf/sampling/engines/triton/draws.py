"""Device functions that turn random bits and energies into levels, as the torch engine does."""

from typing import NamedTuple

import triton
import triton.language as tl

from texmgrf.sampling import chains
from texmgrf.sampling.engines.triton import blocks
from texmgrf.sampling.engines.triton.sites import Arrays, Sites, levels_around
from texmgrf.support import randomness

_GOLDEN = tl.constexpr(randomness.GOLDEN)
_MIX_1 = tl.constexpr(randomness.MIX_1)
_MIX_2 = tl.constexpr(randomness.MIX_2)

_CHOICE_BITS = tl.constexpr(chains.CHOICE_BITS)
_CHOICES = tl.constexpr(2**chains.CHOICE_BITS)
_DRAWS = tl.constexpr(2**chains.DRAW_BITS)
_NEIGHBOR_TERMS = tl.constexpr(blocks.NEIGHBOR_TERMS)


class Offers(NamedTuple):
    """Where a site's offer comes from."""

    neighbors: tl.tensor  # their block
    count: tl.tensor
    blind_share: tl.tensor
    levels: tl.tensor


@triton.jit
def hashed(key: tl.tensor, counters: tl.tensor) -> tl.tensor:
    """The same as `randomness.hashed`. The masks clear the sign bits that a shift brings in."""
    bits = counters.to(tl.int64) * _GOLDEN + key
    bits = (bits ^ ((bits >> 30) & 0x3FFFFFFFF)) * _MIX_1
    bits = (bits ^ ((bits >> 27) & 0x1FFFFFFFFF)) * _MIX_2
    return bits ^ ((bits >> 31) & 0x1FFFFFFFF)


@triton.jit
def _uniform(bits: tl.tensor) -> tl.tensor:
    return ((bits >> (2 * _CHOICE_BITS)) & (_DRAWS - 1)).to(tl.int32).to(tl.float32) * (1 / _DRAWS)


@triton.jit
def drawn(weights: tl.tensor, old: tl.tensor, bits: tl.tensor) -> tl.tensor:
    """(1, S) levels, drawn in proportion to (ROW, S) weights."""
    ROW: tl.constexpr = weights.shape[0]
    goal = _uniform(bits) * tl.sum(weights, 0, keep_dims=True)
    # Each running sum is rounded in its own way, which could leave a forbidden level a sliver.
    is_reached = (tl.cumsum(weights, 0) > goal) & (weights > 0)
    first = tl.min(tl.where(is_reached, tl.arange(0, ROW)[:, None], ROW), 0, keep_dims=True)
    return tl.where(first < ROW, first, old)


@triton.jit
def offered(
    offers: Offers, sites: Sites, old: tl.tensor, bits: tl.tensor, arrays: Arrays
) -> tl.tensor:
    """The (1, S) levels that the sites are offered. Padding offers a site its own."""
    is_blind = (bits & (_CHOICES - 1)).to(tl.int32).to(tl.float32) < offers.blind_share * _CHOICES
    choice = ((bits >> _CHOICE_BITS) & (_CHOICES - 1)).to(tl.int32)
    neighbor = offers.neighbors + ((choice * offers.count) >> _CHOICE_BITS)
    picked = levels_around(sites, arrays, neighbor, _NEIGHBOR_TERMS)
    from_neighbor = tl.where(picked < offers.levels, picked, old)
    return tl.where(is_blind, (choice * offers.levels) >> _CHOICE_BITS, from_neighbor)


@triton.jit
def hastings_factor(
    offers: Offers, sites: Sites, old: tl.tensor, new: tl.tensor, arrays: Arrays
) -> tl.tensor:
    """How many times likelier the offer to come back is than the one that was made."""
    terms = tl.arange(0, _NEIGHBOR_TERMS)[:, None]
    around = levels_around(sites, arrays, offers.neighbors + terms, _NEIGHBOR_TERMS)
    blind = offers.blind_share / offers.levels
    each = tl.where(
        terms < offers.count, (1 - offers.blind_share) / tl.maximum(offers.count, 1), 0.0
    )
    back = blind + tl.sum(tl.where(around == old, each, 0.0), 0, keep_dims=True)
    forth = blind + tl.sum(tl.where(around == new, each, 0.0), 0, keep_dims=True)
    return back / forth


@triton.jit
def is_accepted(rise: tl.tensor, factor: tl.tensor, bits: tl.tensor) -> tl.tensor:
    """The test of Metropolis and Hastings, for (1, S) rises of the tempered energy."""
    return _uniform(bits) < tl.exp(tl.minimum(-rise, 80.0)) * factor  # more would overflow
