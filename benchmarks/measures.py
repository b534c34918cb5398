"""The time and memory of `measure_labels`, on a drawn rock and on ten times as much of it.

python -m benchmarks.measures [SIDE...]
"""

import sys
import time

import numpy as np
from scipy import ndimage

import texmgrf
from benchmarks.common import header, in_new_process, row, timed

SIDES = (128, 276)
BLUR = 2  # voxels, which makes pores about as wide as those of a scanned sandstone
MATERIALS = {"Rock": [0.2], "Electrode": [0.3, 0.35]}  # the shares of the labels from 1


def drawn(side: int, shares: list[float]) -> np.ndarray:
    """Each label is where its own smooth noise is highest, among the voxels that are left."""
    rng = np.random.default_rng(0)
    labels = np.zeros((side,) * 3, np.uint8)
    for label, share in enumerate(shares, start=1):
        noise = ndimage.gaussian_filter(rng.standard_normal(labels.shape, np.float32), BLUR)
        noise[labels > 0] = noise.min()
        labels[noise > np.quantile(noise, 1 - share)] = label
    return labels


def seconds_for(side: int, shares: list[float]) -> tuple[float, float]:
    """The time by the clock, and that of the processor."""
    labels = drawn(side, shares)
    texmgrf.measure_labels(labels[:8, :8, :8])  # which imports its modules
    began = time.process_time()
    _, seconds = timed(texmgrf.measure_labels, labels)
    return seconds, time.process_time() - began


def main(sides: list[int]) -> None:
    header("Material", "Side", "Seconds", "CPU seconds", "Time over the first", "Peak, GB")
    for name, shares in MATERIALS.items():
        times = []
        for side in sides:
            (seconds, cpu_seconds), peak = in_new_process(seconds_for, side, shares)
            times.append(seconds)
            cells = (seconds, cpu_seconds, seconds / times[0], peak)
            row(name, side, *(f"{cell:.1f}" for cell in cells))


if __name__ == "__main__":
    main([int(side) for side in sys.argv[1:]] or list(SIDES))
