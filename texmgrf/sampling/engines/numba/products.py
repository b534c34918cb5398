"""The scan kernel's energies for joint features, whose bin joins the bins of two factors.

Nothing is cached for these: each clique that holds the site is binned again for each level.
`Plan.product_rows` describes each family by a row of float64 numbers, in three parts:

    head    the row's length, its table's start, its number of sites, then (dy, dx) for each site
    factor  is linear, bins, two bounds, its number of members, the members, then their weights
    factor  the same for the second

A factor's members are indices into the family's sites. A comparison sets a bit for each member
whose rise over the first lies within the bounds. A linear factor has its bias as the first bound.
"""

from texmgrf.sampling.engines.numba.arguments import Lattice, Structure
from texmgrf.support.compiled.runtime import helper
from texmgrf.support.compiled.vectors import Array, advanced, peek, poke

# Places in a row's head, and in a factor.
_LENGTH, _TABLE_START, _SITE_COUNT, _OFFSETS = range(4)
_IS_LINEAR, _BINS, _LOW, _HIGH, _MEMBER_COUNT, _MEMBERS = range(6)
_BIAS = _LOW


@helper
def _factor_bin(factor: Array, pixels: Array) -> int:
    """The factor's bin for a clique's levels. Both forms are worked out, and one is returned."""
    count = int(peek(factor, _MEMBER_COUNT))
    origin = peek(pixels, int(peek(factor, _MEMBERS)))
    total = peek(factor, _BIAS)
    code = 0
    for member in range(count):
        pixel = peek(pixels, int(peek(factor, _MEMBERS + member)))
        total += peek(factor, _MEMBERS + count + member) * pixel
        if member and peek(factor, _LOW) <= pixel - origin <= peek(factor, _HIGH):
            code |= 1 << (member - 1)
    if peek(factor, _IS_LINEAR):
        return int(min(max(total, 0.0), peek(factor, _BINS) - 1))
    return code


@helper
def product_energies(
    image: Array,
    y: int,
    x: int,
    lattice: Lattice,
    structure: Structure,
    table: Array,
    pixels: Array,
    energies: Array,
) -> None:
    """Write to `energies` the energy of each level of the site (y, x).

    `image` is advanced to the site. `pixels` is scratch for the levels of one clique.
    """
    for level in range(len(energies)):
        poke(energies, level, 0)
    row_start = 0
    while row_start < len(structure.products):
        row = advanced(structure.products, row_start)
        row_start += int(peek(row, _LENGTH))
        table_start = int(peek(row, _TABLE_START))
        site_count = int(peek(row, _SITE_COUNT))
        offsets = advanced(row, _OFFSETS)
        first = advanced(offsets, 2 * site_count)
        second = advanced(first, _MEMBERS + 2 * int(peek(first, _MEMBER_COUNT)))

        for role in range(site_count):  # the site takes each place of the clique in turn
            exists = True
            for site in range(site_count):
                dy = int(peek(offsets, 2 * site) - peek(offsets, 2 * role))
                dx = int(peek(offsets, 2 * site + 1) - peek(offsets, 2 * role + 1))
                if lattice.periodic:
                    dy = (y + dy) % lattice.height - y
                    dx = (x + dx) % lattice.width - x
                poke(pixels, site, peek(image, dy * lattice.stride + dx))
                exists = exists and peek(pixels, site) < structure.levels
            if not exists:
                continue
            for level in range(structure.levels):
                poke(pixels, role, level)
                first_bin = _factor_bin(first, pixels)
                second_bin = _factor_bin(second, pixels)
                code = first_bin + int(peek(first, _BINS)) * second_bin
                poke(energies, level, peek(energies, level) + peek(table, table_start + code))
