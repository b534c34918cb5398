"""What the engines are compared with: the same incremental sweep as a plain scalar loop."""

import numba
import numpy as np
from torch import Tensor

import texmgrf
from benchmarks.common import timed
from texmgrf.sampling.engines.numba.scan_chains import ScanChains
from texmgrf.sampling.lattice import Lattice
from texmgrf.sampling.plan import CODE_MASK, LEVEL_SHIFT, Plan


@numba.njit(fastmath=True)
def _sweep(
    caches: tuple[np.ndarray, ...],
    sites: np.ndarray,
    steps: tuple[np.ndarray, ...],
    tables: tuple[np.ndarray, ...],
    taps: tuple[np.ndarray, ...],
    plane: int,
    draws: np.ndarray,
) -> None:
    """Resample each of the sites of one chain in turn, and keep its caches up to date."""
    image, cells, responses = caches
    neighbors, arms, origins, tap_steps = steps
    flat, pairs, patterns = tables
    weights, tap_tables = taps
    levels = pairs.shape[1] - 1
    energy = np.empty(levels, np.float32)
    rises = np.empty(levels + 2, np.float32)
    bits = np.empty(levels + 1, np.int32)
    own = np.empty((len(arms), levels), np.int32)
    for index, site in enumerate(sites):
        energy[:] = 0
        rises[:] = 0
        old = image[site]

        for slot, step in enumerate(neighbors):
            other = image[site + step]
            for level in range(levels):
                energy[level] += pairs[slot, other, level]

        for family in range(len(arms)):
            bits[:] = 0
            for arm in range(arms.shape[1]):
                cell = cells[site + origins[family, arm]]
                code = cell & CODE_MASK | 1 << arm
                rises[(cell >> LEVEL_SHIFT) + 1] += patterns[code] - patterns[code ^ 1 << arm]
                bits[image[site + arms[family, arm]]] |= 1 << arm
            code = cells[family * plane + site] & CODE_MASK & -(1 << arms.shape[1])
            for level in range(levels - 1, -1, -1):
                code |= bits[level + 1]
                own[family, level] = code
                energy[level] += patterns[code]

        for tap, step in enumerate(tap_steps):
            for level in range(levels):
                position = responses[site + step] + weights[tap] * (level - old)
                response_bin = int(min(max(position, 0), tap_tables[tap, 2]))
                energy[level] += flat[tap_tables[tap, 1] + response_bin]

        # From here on, `energy` holds the levels' cumulative chances, not yet normalized.
        risen = np.float32(0)
        total = np.float32(0)
        for level in range(levels):
            risen += rises[level]
            total += np.exp(-energy[level] - risen)
            energy[level] = total
        new = 0
        while new < levels - 1 and energy[new] < draws[index] * total:
            new += 1

        if new != old:
            image[site] = new
            for family in range(len(arms)):
                cells[family * plane + site] = own[family, new] | new << LEVEL_SHIFT
                for arm in range(arms.shape[1]):
                    at = site + origins[family, arm]
                    cells[at] = cells[at] & ~(1 << arm) | (cells[at] >> LEVEL_SHIFT < new) << arm
            for tap, step in enumerate(tap_steps):
                responses[site + step] += weights[tap] * (new - old)


def yardstick_seconds(field: texmgrf.MGRF, state: Tensor) -> float:
    """The time of one sweep of the (B, H, W) state on one thread, not counting the set-up."""
    plan = Plan(field.features, Lattice(tuple(state.shape[1:]), periodic=False))
    chains = ScanChains(plan, state, 0)
    shifts, layers, group_sizes = plan.accesses()
    flat_steps = shifts @ chains.strides + layers * chains.layer
    partners, arms, origins, tap_steps, *_ = np.split(flat_steps, np.cumsum(group_sizes))
    by_pattern = (len(plan.patterns), plan.most_arms)
    steps = (partners, arms.reshape(by_pattern), origins.reshape(by_pattern), tap_steps)
    sites = np.flatnonzero(chains.image[0].numpy() < plan.levels)
    arranged = chains._tables(field.flat_potentials())
    tables = (arranged.flat.numpy(), arranged.pairs.numpy(), arranged.patterns.numpy())
    taps = (chains._structure.tap_weights, plan.tap_tables)

    images = chains.image.flatten(1).numpy()
    generator = np.random.default_rng(0)
    total = 0.0
    for caches in zip(images, chains.cells.numpy(), chains.responses_in_bins.numpy(), strict=True):
        draws = generator.random(len(sites), np.float32)
        _, seconds = timed(_sweep, caches, sites, steps, tables, taps, chains.layer, draws)
        total += seconds
    return total
