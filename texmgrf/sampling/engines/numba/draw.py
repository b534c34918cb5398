"""Drawing new levels from energies: for one site, or for a strip of sites at once."""

from typing import Any

import numpy as np

from texmgrf.sampling.chains import GIBBS, METROPOLIS, OBSERVE
from texmgrf.sampling.engines.numba.arguments import SITES, STRIP, State
from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import count_up_to, lane, least, running_sums
from texmgrf.support.compiled.runtime import hashed_bits, helper
from texmgrf.support.compiled.vectors import Array
from texmgrf.support.randomness import GOLDEN, MIX_1, MIX_2


@helper
def _exp_of_minus(energy: Any) -> Any:
    """exp(-energy) for energy >= 0, to a relative 3e-6, and never a slow subnormal."""
    power = vec.at_most(energy * 1.4426950409, 100.0)
    whole = vec.truncated(power + 0.5)
    rest = (vec.as_floats(whole) - power) * 0.6931471806
    series = (((rest * (1 / 120) + 1 / 24) * rest + 1 / 6) * rest + 0.5) * rest + 1.0
    return (series * rest + 1.0) * vec.bits_as_floats(whole * -(1 << 23) + (127 << 23))


@helper
def draw(
    energy: Any, old: int, index: int, levels: int, state: State, key: int, rule: int, lanes: Any
) -> int:
    """The new level of the site that is number `index` in the batch."""
    row = index * len(lanes)
    if len(state.external):
        energy += vec.load(state.external, row, lanes)
    weights = _exp_of_minus(energy - least(energy))
    totals = running_sums(weights)
    total = lane(totals, len(lanes) - 1)
    if len(state.sums):
        vec.poke(state.sums, row, vec.load(state.sums, row, lanes) + weights * (1 / total))
    if rule == OBSERVE:
        return old
    noise = hashed_bits(key, index)
    uniform = np.float32(max(noise & 0xFFFFFF, 1)) * np.float32(2.0**-24)  # 0 would allow any level
    if rule == GIBBS:
        return min(count_up_to(totals, uniform * total), levels - 1)
    new = (noise >> 32 & 0xFFFFFF) * levels >> 24
    return new if uniform < np.exp(lane(energy, old) - lane(energy, new)) else old


@helper
def _hashed_strip(key: int, counters: Any) -> Any:
    """`hashed_bits` for a vector of int64 counters."""
    bits = counters * GOLDEN + key
    bits = (bits ^ bits >> 30) * MIX_1
    bits = (bits ^ bits >> 27) * MIX_2
    return bits ^ bits >> 31


@helper
def _at_levels(energies: Array, chosen: Any, levels: int) -> Any:
    found = vec.load(energies, 0, SITES)
    for level in range(1, levels):
        found = vec.where_less(chosen, level, found, vec.load(energies, level * STRIP, SITES))
    return found


@helper
def _add_external(energies: Array, sites: Array, external: Array, lanes: Any) -> None:
    for member in range(STRIP):
        if vec.peek(sites, member) >= 0:
            own = vec.advanced(external, vec.peek(sites, member) * len(lanes))
            for level in range(len(lanes)):
                place = level * STRIP + member
                vec.poke(energies, place, vec.peek(energies, place) + vec.peek(own, level))


@helper
def _add_chances(weights: Array, total: Any, sites: Array, sums: Array, lanes: Any) -> None:
    for member in range(STRIP):
        if vec.peek(sites, member) >= 0:
            own = vec.advanced(sums, vec.peek(sites, member) * len(lanes))
            share = np.float32(1) / lane(total, member)
            for level in range(len(lanes)):
                chance = vec.peek(weights, level * STRIP + member) * share
                vec.poke(own, level, vec.peek(own, level) + chance)


@helper
def _turn_into_weights(energies: Array, lanes: Any) -> Any:
    """In place; returns each site's total."""
    lowest = vec.load(energies, 0, SITES)
    for level in range(1, len(lanes)):
        lowest = vec.at_most(lowest, vec.load(energies, level * STRIP, SITES))
    total = vec.filled(np.float32(0), SITES)
    for level in range(len(lanes)):
        weights = _exp_of_minus(vec.load(energies, level * STRIP, SITES) - lowest)
        vec.poke(energies, level * STRIP, weights)
        total += weights
    return total


@helper
def _level_reaching(weights: Array, goal: Any, levels: int) -> Any:
    """The first level at which the running sum of the weights passes the goal."""
    total = vec.filled(np.float32(0), SITES)
    found = vec.filled(np.int32(0), SITES)
    for level in range(levels - 1):
        total += vec.load(weights, level * STRIP, SITES)
        found = vec.where_less(goal, total, found, level + 1)
    return found


@helper
def draw_strip(
    energies: Array,
    old: Any,
    sites: Array,
    first_index: int,
    levels: int,
    state: State,
    key: int,
    rule: int,
    lanes: Any,
) -> Any:
    """New levels of the `sites`, numbered from `first_index` in the batch; -1 is no site.

    `energies` is by level, then site. It is overwritten.
    """
    first_row, numbers = first_index * len(lanes), vec.load(sites, 0, SITES)
    if len(state.external):
        _add_external(energies, sites, vec.advanced(state.external, first_row), lanes)
    noise = _hashed_strip(key, vec.as_int64(numbers) + first_index)
    uniform = vec.at_least(vec.as_floats(vec.low_words(noise) & 0xFFFFFF), 1) * 2.0**-24
    if rule == METROPOLIS:
        tried = (vec.low_words(noise >> 32) & 0xFFFFFF) * levels >> 24
        rise = _at_levels(energies, tried, levels) - _at_levels(energies, old, levels)
        kept = vec.where_less(uniform, _exp_of_minus(vec.at_least(rise, 0)), tried, old)
        return vec.where_less(numbers, 0, old, kept)
    total = _turn_into_weights(energies, lanes)
    if len(state.sums):
        _add_chances(energies, total, sites, vec.advanced(state.sums, first_row), lanes)
    if rule == OBSERVE:
        return old
    return vec.where_less(numbers, 0, old, _level_reaching(energies, uniform * total, levels))
