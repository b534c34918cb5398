"""The sweep of a volume, beside a plain compiled Gibbs loop over the same field.

python -m benchmarks.volume_sweeps [scan.tif]

Without a scan, the volume is a drawn pack of grains. The field is the finest that four of its
slices give, with potentials that annealing has fitted to the volume.
"""

import functools
import statistics
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

import texmgrf
from benchmarks.common import header, row, timed
from benchmarks.materials import sintered_grains
from benchmarks.rock import read_pores
from texmgrf.features import Feature
from texmgrf.labels.fields import LabelFields
from texmgrf.labels.layer import Placed
from texmgrf.labels.steering import LabelSteps
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.lattice import PLANES
from texmgrf.sampling.start import start_chains

SIDE = 136  # of the torus for a volume of 128
SETTLING_STEPS = 40
REPEATS = 9


@numba.njit(fastmath=True)
def plain_sweep(
    voxels: NDArray[np.uint8],
    codes: NDArray[np.int16],
    steps: NDArray[np.int64],
    starts: NDArray[np.int64],
    bits: NDArray[np.int64],
    potentials: NDArray[np.float32],
    draws: NDArray[np.float32],
) -> None:
    """One Gibbs sweep of two labels, on one thread, with every clique's code in a cache.

    It is for timing only, and so has no rule for borders: the flat volume just runs on. Each clique
    that holds a site has a step to its code, the start of its table, and the site's bit.
    """
    for site in range(len(voxels)):
        rise = np.float32(0)
        for role in range(len(steps)):
            code = codes[np.uint64(site + steps[role])]
            with_bit = np.uint64(starts[role] + (code | bits[role]))
            without_bit = np.uint64(starts[role] + (code & ~bits[role]))
            rise += potentials[with_bit] - potentials[without_bit]
        label = draws[site] * (1 + np.exp(rise)) < 1
        if label != voxels[site]:
            voxels[site] = label
            for role in range(len(steps)):
                codes[np.uint64(site + steps[role])] ^= bits[role]


def plain_arrays(
    voxels: NDArray[np.uint8], features: Sequence[Feature], planes: Sequence[str]
) -> tuple[NDArray[np.int16], NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """The `codes`, `steps`, `starts` and `bits` of `plain_sweep`."""
    strides = np.array([SIDE**2, SIDE, 1])
    padding = strides.sum() * max(max(feature.margins) for feature in features)
    codes = np.zeros((len(features), len(voxels) + 2 * padding), np.int16)
    roles = []
    start = 0
    for index, (feature, plane) in enumerate(zip(features, planes, strict=True)):
        for place, site in enumerate(feature.sites):
            distance = strides[list(PLANES[plane])] @ site
            first = padding - distance
            codes[index, first : first + len(voxels)] |= voxels.astype(np.int16) << place
            roles.append((index * codes.shape[1] + first, start, 1 << place))
        start += feature.bins
    steps, starts, bits = np.array(roles).T.copy()
    return codes.ravel(), steps, starts, bits


class Timing(NamedTuple):
    """The seconds of one sweep, and the share of the voxels that it changed."""

    seconds: float
    changed: float


def report(name: str, own: Sequence[Timing], plain: Sequence[Timing]) -> None:
    nanoseconds = statistics.median(timing.seconds for timing in own) / SIDE**3 * 1e9
    ratio = statistics.median(a.seconds / b.seconds for a, b in zip(plain, own, strict=True))
    row(name, f"{nanoseconds:.1f}", f"{ratio:.1f}", f"{own[-1].changed:.1%}")


def main() -> None:
    if len(sys.argv) > 1:
        pores = read_pores(Path(sys.argv[1]), None)
    else:
        pores = sintered_grains(200, 0.3, 11, seed=0)
    slices = list(pores[:: len(pores) // 4].astype(np.uint8))
    fields = texmgrf.fit(slices, "labels").require(LabelFields)
    placed: list[Placed] = fields.placed_in_a_volume()[0]
    features = [feature for own in placed for feature in own.features]
    planes = [own.plane for own in placed for _ in own.features]
    targets = torch.cat([own.targets for own in placed])

    start = torch.from_numpy(pores[None, :SIDE, :SIDE, :SIDE].astype(np.uint8))
    steps = LabelSteps(fields.annealing.step, placed[0].layer.borders, len(placed))
    settled = Annealing(steps, SETTLING_STEPS, update="neighbor").run(
        start_chains(features, start, seed=0, periodic=True, planes=planes),
        torch.cat([own.potentials for own in placed]) / 2,
        lambda _: targets,
    )

    def share_changed(state: Tensor) -> float:
        return float((state.flatten() != settled.state.flatten()).float().mean())

    draws = np.random.default_rng(0).random(SIDE**3, np.float32)

    def plain() -> Timing:
        volume = settled.state.numpy().flatten()
        arrays = plain_arrays(volume, features, planes)
        _, seconds = timed(plain_sweep, volume, *arrays, settled.potentials.numpy(), draws)
        return Timing(seconds, share_changed(torch.from_numpy(volume)))

    def ours(update: str, threads: int) -> Timing:
        torch.set_num_threads(threads)
        chains = start_chains(features, settled.state, seed=0, periodic=True, planes=planes)
        _, seconds = timed(chains.sweep, settled.potentials, 1, update)
        return Timing(seconds, share_changed(chains.state))

    sweeps: dict[str, Callable[[], Timing]] = {"Plain Gibbs loop": plain}
    all_threads = torch.get_num_threads()
    for update, threads in (("neighbor", all_threads), ("neighbor", 1), ("gibbs", all_threads)):
        sweeps[f"`{update}`, threads: {threads}"] = functools.partial(ours, update, threads)
    # They take turns, so that a change in the machine's load reaches all of them.
    turns = [[sweep() for sweep in sweeps.values()] for _ in range(REPEATS)]
    timings = list(zip(*turns, strict=True))
    header("Sweep", "ns a voxel", "Times the plain loop", "Voxels changed")
    for name, own in zip(sweeps, timings, strict=True):
        report(name, own, plain=timings[0])


if __name__ == "__main__":
    main()
