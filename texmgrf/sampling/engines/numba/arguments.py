"""The arguments of the sweep kernels, grouped by what they describe.

Every array is flat. The shapes below say how it is laid out, which is as in `Plan` and `Chains`.
B is the number of chains, Q of levels, and `row` is Q padded to the width of a vector.
"""

from typing import NamedTuple

from texmgrf.support.compiled.vectors import Array

STRIP = 16  # the sites in a vector of the strip kernel
SITES = (0,) * STRIP  # the `lanes` of such a vector


class Grid(NamedTuple):
    """The sides of a lattice, and how the scan kernel's chains store it with its padding."""

    depth: int
    height: int
    width: int
    first_place: int  # of the first site
    slice_stride: int
    row_stride: int
    layer: int  # the length of a padded lattice
    periodic: bool


class Structure(NamedTuple):
    """The parts of a `Plan` that the scan and the strip kernel read.

    An access is a place that a site's update reads. They are listed as in `Accesses`: the site's
    partners in pairs; `most_arms` arms for each pattern family; as many origins of patterns in
    which the site is an arm; the origins of its taps; its roles' members; and its neighbors.
    """

    levels: int
    partners: int  # two for each pair family
    most_arms: int
    first_tap: int  # among the accesses
    first_member: int
    first_neighbor: int
    dz: Array  # (accesses,) shifts from the site
    dy: Array
    dx: Array
    layers: Array  # (accesses,) which layer of its cache is accessed
    arm_counts: Array  # (pattern families,)
    bit_as_arm: Array  # (pattern families, Q + 1, row) by the origin's level, then the site's
    bit_as_origin: Array  # (pattern families, Q + 1, row) by the arm's level, then the site's
    tap_weights: Array  # (taps,)
    linears: Array  # (linear families, 3): the end of its taps, its table's start, its last bin
    role_starts: Array  # (roles,)
    own_weights: Array  # (roles,)
    member_weights: Array  # (roles, members of each)
    products: Array  # the rows that `products.py` describes


class State(NamedTuple):
    """The chains' levels and caches."""

    image: Array  # (B, layer) levels; without padding in the strip kernel
    cells: Array  # (B, pattern families, layer) each pattern's code, and its origin's level
    responses: Array  # (B, linear families, layer) in bins


class Conditions(NamedTuple):
    """What each chain has of its own. All but `coldness` are empty unless they are used."""

    free: Array  # (B or 1, sites) whether a site may change
    coldness: Array  # (B,) the reciprocal of each chain's temperature
    external: Array  # (B, sites, row) energies; in the table kernel, (B or 1, sites, Q)
    sums: Array  # (B, sites, row) to which the conditional distributions are added


class Potentials(NamedTuple):
    """The `Tables` of the field, as arrays."""

    flat: Array  # every family's table, end to end
    single: Array  # (row,) huge for the lanes beyond the last level, so that none is drawn
    pairs: Array  # (partners, Q + 1, row) by the partner's level, then the site's
    patterns: Array  # (1 + pattern families, 2^most_arms) with zeros first, for absent cliques
    codes: Array  # (codes,) of the tabled families


class Strips(NamedTuple):
    """A lattice stored color by color, as `strips.py` describes."""

    width: int  # of the image
    area: int
    colors: int
    length: int  # of one color
    pixels: Array  # (B, colors, length) levels
    sites: Array  # (B or 1, colors, length) numbers in reading order; -1 if padding or fixed
    columns: Array  # (colors, length) each site's x
    steps: Array  # (colors, accesses) distances in memory from a site of that color
    rises: Array  # (families, arms, codes): what setting an arm's bit adds; empty for large tables
