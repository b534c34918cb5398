"""The arguments of the sweep kernels, grouped by what they describe.

Every array is flat. The shapes below say how it is laid out, which is as in `Plan` and `Chains`.
B is the number of chains, Q of levels, and `row` is Q padded to the width of a vector.
"""

from typing import NamedTuple

from texmgrf.support.compiled.vectors import Array

STRIP = 16  # the sites in a vector of the strip kernel
SITES = (0,) * STRIP  # the `lanes` of such a vector


class Lattice(NamedTuple):
    """The size of an image, and how it is stored with its padding."""

    height: int
    width: int
    pad_y: int
    pad_x: int
    stride: int  # the length of a padded row
    plane: int  # the length of a padded image
    periodic: bool


class Structure(NamedTuple):
    """The parts of a `Plan` that the kernels read.

    An access is a place that a site's update reads. They are listed in this order: the site's pair
    neighbors; `most_arms` arms for each pattern family; as many origins of patterns in which the
    site is an arm; and the origins of the linear cliques in which it is a tap.
    """

    levels: int
    neighbors: int  # two for each pair family
    most_arms: int
    dy: Array  # (accesses,) offsets from the site
    dx: Array
    planes: Array  # (accesses,) where the accessed family's plane of the cache starts
    arm_counts: Array  # (pattern families,)
    bit_as_arm: Array  # (pattern families, Q + 1, row) by the origin's level, then the site's
    bit_as_origin: Array  # (pattern families, Q + 1, row) by the arm's level, then the site's
    tap_weights: Array  # (taps,)
    linears: Array  # (linear families, 3): the end of its taps, its table's start, its last bin
    products: Array  # the rows that `products.py` describes


class State(NamedTuple):
    """The chains' levels and caches. `external` and `sums` are empty unless they are used."""

    image: Array  # (B, plane) levels; without padding in the strip kernel
    cells: Array  # (B, pattern families, plane) each pattern's code, and its origin's level
    responses: Array  # (B, linear families, plane) in bins
    free: Array  # (B or 1, H, W) whether a site may change
    coldness: Array  # (B,) the reciprocal of each chain's temperature
    external: Array  # (B, H, W, row) energies of single sites
    sums: Array  # (B, H, W, row) to which the conditional distributions are added


class Potentials(NamedTuple):
    """The `Tables` of the field, as arrays."""

    flat: Array  # every family's table, end to end
    single: Array  # (row,) huge for the lanes beyond the last level, so that none is drawn
    pairs: Array  # (neighbors, Q + 1, row) by the neighbor's level, then the site's
    patterns: Array  # (1 + pattern families, 2^most_arms) with zeros first, for absent cliques


class Strips(NamedTuple):
    """A lattice stored color by color, as `strips.py` describes."""

    colors: int
    length: int  # of one color
    pixels: Array  # (B, colors, length) levels
    sites: Array  # (B or 1, colors, length) numbers in reading order; -1 if padding or fixed
    columns: Array  # (colors, length) each site's x
    steps: Array  # (colors, accesses) distances in memory from a site of that color
    rises: Array  # (families, arms, codes): what setting an arm's bit adds; empty for large tables
