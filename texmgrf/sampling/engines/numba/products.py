"""The scan kernel's energies for joint features, whose bin joins the bins of two factors.

Nothing is cached for these: each clique that holds the site is binned again for each level.
`product_rows` describes each family by a row of float64 numbers, in three parts:

    head    the row's length, its table's start, its number of sites, then each one's (dz, dy, dx)
    factor  is linear, bins, two bounds, its number of members, the members, then their weights
    factor  the same for the second

A factor's members are indices into the family's sites. A comparison sets a bit for each member
whose rise over the first lies within the bounds. A linear factor has its bias as the first bound.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from texmgrf.features.forms import Linear, Product, ProductFactor
from texmgrf.sampling.engines.numba.arguments import Grid, Structure
from texmgrf.sampling.plan import Family
from texmgrf.support.compiled.runtime import helper
from texmgrf.support.compiled.vectors import Array, advanced, peek, poke

# Places in a row's head, and in a factor.
_LENGTH, _TABLE_START, _SITE_COUNT, _OFFSETS = range(4)
_IS_LINEAR, _BINS, _LOW, _HIGH, _MEMBER_COUNT, _MEMBERS = range(6)
_BIAS = _LOW


def product_rows(families: Sequence[Family]) -> NDArray[np.float64]:
    """The rows of families whose form is a `Product`, end to end."""
    numbers: list[float] = []
    for feature, start, _, sites in families:
        row: list[float] = [start, len(sites), *sites.ravel().tolist()]
        for factor in cast(Product, feature.engine_form()).factors:
            row += _factor_numbers(factor)
        numbers += [len(row) + 1, *row]
    return np.array(numbers, np.float64)


def _factor_numbers(factor: ProductFactor) -> list[float]:
    form, members, bins = factor
    if isinstance(form, Linear):
        return [1, bins, form.bias, 0, len(members), *members, *form.weights]
    no_weights = [0] * len(members)
    return [0, bins, form.low, form.high, len(members), *members, *no_weights]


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
    z: int,
    y: int,
    x: int,
    grid: Grid,
    structure: Structure,
    table: Array,
    pixels: Array,
    energies: Array,
) -> None:
    """Write to `energies` the energy of each level of the site (z, y, x).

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
        first = advanced(offsets, 3 * site_count)
        second = advanced(first, _MEMBERS + 2 * int(peek(first, _MEMBER_COUNT)))

        for role in range(site_count):  # the site takes each place of the clique in turn
            exists = True
            for site in range(site_count):
                dz = int(peek(offsets, 3 * site) - peek(offsets, 3 * role))
                dy = int(peek(offsets, 3 * site + 1) - peek(offsets, 3 * role + 1))
                dx = int(peek(offsets, 3 * site + 2) - peek(offsets, 3 * role + 2))
                if grid.periodic:
                    dz = (z + dz) % grid.depth - z if dz else 0
                    dy = (y + dy) % grid.height - y
                    dx = (x + dx) % grid.width - x
                poke(pixels, site, peek(image, dz * grid.slice_stride + dy * grid.row_stride + dx))
                exists = exists and peek(pixels, site) < structure.levels
            if not exists:
                continue
            for level in range(structure.levels):
                poke(pixels, role, level)
                first_bin = _factor_bin(first, pixels)
                second_bin = _factor_bin(second, pixels)
                code = first_bin + int(peek(first, _BINS)) * second_bin
                poke(energies, level, peek(energies, level) + peek(table, table_start + code))
