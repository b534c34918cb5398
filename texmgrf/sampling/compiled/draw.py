"""Drawing one site's level from the vector of its energies."""

from typing import Any

import numpy as np

from texmgrf.randomness import GOLDEN, MIX_1, MIX_2
from texmgrf.sampling.chains import GIBBS, OBSERVE
from texmgrf.sampling.compiled import vectors as vec
from texmgrf.sampling.compiled.parts import State
from texmgrf.sampling.compiled.runtime import helper


@helper
def _hashed(key: int, counter: int) -> int:
    """The scalar twin of `randomness.hashed`."""
    bits = np.uint64(counter) * np.uint64(GOLDEN) + np.uint64(key)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(MIX_1)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(MIX_2)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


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
    weights = _exp_of_minus(energy - vec.least(energy))
    totals = vec.running_sums(weights)
    total = vec.lane(totals, len(lanes) - 1)
    if len(state.sums):
        vec.poke(state.sums, row, vec.load(state.sums, row, lanes) + weights * (1 / total))
    if rule == OBSERVE:
        return old
    noise = _hashed(key, index)
    uniform = np.float32(noise & 0xFFFFFF) * np.float32(2.0**-24)
    if rule == GIBBS:
        return min(vec.count_up_to(totals, uniform * total), levels - 1)
    new = (noise >> 32 & 0xFFFFFF) * levels >> 24
    return new if uniform < np.exp(vec.lane(energy, old) - vec.lane(energy, new)) else old
