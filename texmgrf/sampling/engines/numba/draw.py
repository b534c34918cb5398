"""Drawing new levels from energies, for one site or for a strip of sites at once.

A level's weight is exp(-coldness * energy), relative to the site's lowest energy. The Gibbs rule
draws a level in proportion to its weight. The Metropolis rule proposes any level, and accepts it
with the ratio of its weight to the present one's. The neighbor rule is that of `offers.py`. The
rule OBSERVE changes nothing.

A site's random bits are a hash of the sweep's key and the site's number in the batch, so they do
not depend on which thread visits it. The low word gives a uniform number, the high word a proposal.
"""

import numpy as np

from texmgrf.sampling.chains import GIBBS, METROPOLIS, NEIGHBOR, NEIGHBOR_BLIND_SHARE, OBSERVE
from texmgrf.sampling.engines.numba.arguments import SITES, STRIP, Conditions
from texmgrf.sampling.engines.numba.offers import is_accepted, offer
from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import count_up_to, lane, least, running_sums
from texmgrf.support.compiled.runtime import hashed_bits, helper, routine
from texmgrf.support.compiled.vectors import Array, Lanes, Simd, advanced, load, peek, poke
from texmgrf.support.randomness import GOLDEN, MIX_1, MIX_2

_RANDOM_BITS = 24  # as many as a float32 holds exactly
_RANDOM_MASK = (1 << _RANDOM_BITS) - 1
_RANDOM_UNIT = 2.0**-_RANDOM_BITS

_LOG2_E = 1.4426950409
_LN_2 = 0.6931471806
_MOST_HALVINGS = 100.0  # keeps a weight clear of the subnormal floats, which are slow
_EXPONENT_UNIT = 1 << 23  # the lowest bit of a float32's exponent
_BITS_OF_ONE = 127 * _EXPONENT_UNIT


@helper
def _exp_of_minus(energy: Simd, coldness: float) -> Simd:
    """exp(-coldness * energy) for energy >= 0, to a relative 3e-6.

    It is 2^-whole, written straight into a float's exponent, times the Taylor series of exp(rest).
    """
    halvings = vec.at_most(energy * (coldness * _LOG2_E), _MOST_HALVINGS)
    whole = vec.truncated(halvings + 0.5)
    rest = (vec.as_floats(whole) - halvings) * _LN_2
    series = (((rest * (1 / 120) + 1 / 24) * rest + 1 / 6) * rest + 0.5) * rest + 1.0
    exp_of_rest = series * rest + 1.0
    power_of_two = vec.bits_as_floats(whole * -_EXPONENT_UNIT + _BITS_OF_ONE)
    return exp_of_rest * power_of_two


@helper
def draw(
    energy: Simd,
    coldness: float,
    around: Array,
    to_neighbors: Array,
    index: int,
    levels: int,
    conditions: Conditions,
    key: int,
    rule: int,
    lanes: Lanes,
) -> int:
    """The new level of the site that is number `index` in the batch, given each level's energy.

    The site's external energies count too, and its distribution is added to `conditions.sums`.
    `around` is the levels, advanced to the site.
    """
    old = int(peek(around, 0))
    row_start = index * len(lanes)
    if len(conditions.external):
        energy += load(conditions.external, row_start, lanes)
    weights = _exp_of_minus(energy - least(energy), coldness)
    totals = running_sums(weights)
    total = lane(totals, len(lanes) - 1)
    if len(conditions.sums):
        poke(
            conditions.sums,
            row_start,
            load(conditions.sums, row_start, lanes) + weights * (1 / total),
        )
    if rule == OBSERVE:
        return old

    noise = hashed_bits(key, index)
    if rule == NEIGHBOR:
        offered = int(offer(around, to_neighbors, levels, NEIGHBOR_BLIND_SHARE, noise))
        odds = np.exp((lane(energy, old) - lane(energy, offered)) * coldness)
        moves = is_accepted(
            around, to_neighbors, levels, NEIGHBOR_BLIND_SHARE, noise, offered, odds
        )
        return offered if moves else old
    nonzero = max(noise & _RANDOM_MASK, 1)  # 0 would allow any level, however unlikely
    uniform = np.float32(nonzero) * np.float32(_RANDOM_UNIT)
    if rule == GIBBS:
        new = min(count_up_to(totals, uniform * total), levels - 1)
        # Each running sum is rounded in its own way, which can leave a forbidden level a sliver.
        if len(conditions.external) and peek(conditions.external, row_start + new) == np.inf:
            return old
        return new
    proposal = (((noise >> 32) & _RANDOM_MASK) * levels) >> _RANDOM_BITS
    ratio = np.exp((lane(energy, old) - lane(energy, proposal)) * coldness)
    return proposal if uniform < ratio else old


@helper
def _hashed_strip(key: int, counters: Simd) -> Simd:
    """`hashed_bits` for a vector of int64 counters."""
    bits = counters * GOLDEN + key
    bits = (bits ^ (bits >> 30)) * MIX_1
    bits = (bits ^ (bits >> 27)) * MIX_2
    return bits ^ (bits >> 31)


@helper
def _at_levels(energies: Array, chosen: Simd, levels: int) -> Simd:
    """Each site's energy at its chosen level."""
    found = load(energies, 0, SITES)
    for level in range(1, levels):
        found = vec.where_less(chosen, level, found, load(energies, level * STRIP, SITES))
    return found


@helper
def add_external(
    energies: Array, sites: Array, first_index: int, external: Array, lanes: Lanes
) -> None:
    """Add their external energies to the (levels, STRIP) energies of a strip of sites."""
    for member in range(STRIP):
        site = peek(sites, member)
        if site >= 0:
            own_external = advanced(external, (first_index + site) * len(lanes))
            for level in range(len(lanes)):
                place = level * STRIP + member
                poke(energies, place, peek(energies, place) + peek(own_external, level))


@helper
def _add_chances(weights: Array, total: Simd, sites: Array, sums: Array, lanes: Lanes) -> None:
    for member in range(STRIP):
        site = peek(sites, member)
        if site >= 0:
            own_sums = advanced(sums, site * len(lanes))
            share = np.float32(1) / lane(total, member)
            for level in range(len(lanes)):
                chance = peek(weights, level * STRIP + member) * share
                poke(own_sums, level, peek(own_sums, level) + chance)


@helper
def _turn_into_weights(energies: Array, coldness: float, lanes: Lanes) -> Simd:
    """Replace a strip's energies by their weights, and return each site's total."""
    lowest = load(energies, 0, SITES)
    for level in range(1, len(lanes)):
        lowest = vec.at_most(lowest, load(energies, level * STRIP, SITES))
    total = vec.filled(np.float32(0), SITES)
    for level in range(len(lanes)):
        weights = _exp_of_minus(load(energies, level * STRIP, SITES) - lowest, coldness)
        poke(energies, level * STRIP, weights)
        total += weights
    return total


@helper
def _level_reaching(weights: Array, goal: Simd, levels: int) -> Simd:
    """Each site's first level at which the running sum of its weights passes its goal."""
    total = vec.filled(np.float32(0), SITES)
    found = vec.filled(np.int32(0), SITES)
    for level in range(levels - 1):
        total += load(weights, level * STRIP, SITES)
        found = vec.where_less(goal, total, found, level + 1)
    return found


@helper
def draw_strip(
    energies: Array,
    coldness: float,
    old: Simd,
    sites: Array,
    first_index: int,
    levels: int,
    conditions: Conditions,
    key: int,
    rule: int,
    lanes: Lanes,
) -> Simd:
    """The new int32 levels of a strip of sites: what `draw` does for one, but for externals.

    `energies` is (levels, STRIP), and is overwritten. `sites` holds the sites' numbers in their
    chain, which starts at `first_index` in the batch. Where it holds -1, the old level is kept.
    """
    chain_start = first_index * len(lanes)
    numbers = load(sites, 0, SITES)
    noise = _hashed_strip(key, vec.as_int64(numbers) + first_index)
    nonzero = vec.at_least(vec.as_floats(vec.low_words(noise) & _RANDOM_MASK), 1)
    uniform = nonzero * _RANDOM_UNIT

    if rule == METROPOLIS:
        proposal = ((vec.low_words(noise >> 32) & _RANDOM_MASK) * levels) >> _RANDOM_BITS
        rise = _at_levels(energies, proposal, levels) - _at_levels(energies, old, levels)
        ratio = _exp_of_minus(vec.at_least(rise, 0), coldness)
        new = vec.where_less(uniform, ratio, proposal, old)
        return vec.where_less(numbers, 0, old, new)

    total = _turn_into_weights(energies, coldness, lanes)
    if len(conditions.sums):
        _add_chances(energies, total, sites, advanced(conditions.sums, chain_start), lanes)
    if rule == OBSERVE:
        return old
    new = _level_reaching(energies, uniform * total, levels)
    return vec.where_less(numbers, 0, old, new)


@routine
def offer_strip(
    energies: Array,
    coldness: float,
    pixels: Array,
    to_neighbors: Array,
    sites: Array,
    first_index: int,
    levels: int,
    key: int,
) -> None:
    """Apply the neighbor rule to a strip's `pixels` in place.

    Rows are not padded, so a site at the end of one takes the start of the next for a neighbor.
    The rule is exact whichever sites make the offers.
    """
    for member in range(STRIP):
        if peek(sites, member) >= 0:
            around = advanced(pixels, member)
            own_energies = advanced(energies, member)
            bits = hashed_bits(key, first_index + peek(sites, member))
            offered = offer(around, to_neighbors, levels, NEIGHBOR_BLIND_SHARE, bits)
            fall = peek(own_energies, peek(around, 0) * STRIP) - peek(own_energies, offered * STRIP)
            odds = np.exp(fall * coldness)
            if is_accepted(around, to_neighbors, levels, NEIGHBOR_BLIND_SHARE, bits, offered, odds):
                poke(around, 0, offered)
