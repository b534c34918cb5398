"""The arguments of the sweep kernels. Arrays are flat, and laid out as in `Plan` and `Chains`."""

from typing import Any, NamedTuple

Array = Any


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
    tap_tables: Array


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
