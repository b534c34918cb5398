"""The arguments of the sweep kernels. Arrays are flat, and laid out as in `Plan` and `Chains`."""

from typing import NamedTuple

from texmgrf.support.compiled.vectors import Array

STRIP = 16  # sites in a vector
SITES = (0,) * STRIP


class Lattice(NamedTuple):
    height: int
    width: int
    pad_y: int
    pad_x: int
    stride: int
    plane: int
    periodic: bool


class Structure(NamedTuple):
    """The parts of a `Plan` that the kernel reads."""

    levels: int
    neighbors: int
    most_arms: int
    dy: Array
    dx: Array
    planes: Array
    arm_counts: Array
    bit_as_arm: Array
    bit_as_origin: Array
    tap_weights: Array
    linears: Array  # (families, 3): the end of its taps, its table's start, and its last bin
    products: Array


class State(NamedTuple):
    image: Array
    cells: Array
    responses: Array
    free: Array
    external: Array
    sums: Array


class Potentials(NamedTuple):
    flat: Array
    single: Array
    pairs: Array
    patterns: Array


class Strips(NamedTuple):
    """A lattice stored color by color."""

    colors: int
    length: int  # of one color
    pixels: Array  # (B, colors, length)
    sites: Array  # (colors, length) numbers in reading order; -1 for padding and fixed sites
    columns: Array  # (colors, length)
    steps: Array  # (colors, accesses)
    rises: Array  # (families, arms, codes): what setting an arm's bit adds; empty for large tables
