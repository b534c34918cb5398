"""The energies of joint features, from binning each clique again for each level.

A family's row is its length, its table's start, its sites, and then for each of its two factors:
whether it is linear, its bins, two bounds, and its members with their weights.
"""

from texmgrf.sampling.engines.numba.arguments import Lattice, Structure
from texmgrf.support.compiled.runtime import helper
from texmgrf.support.compiled.vectors import Array, advanced, peek, poke


@helper
def _factor_bin(row: Array, pixels: Array) -> int:
    count = int(peek(row, 4))
    origin, total, code = peek(pixels, int(peek(row, 5))), peek(row, 2), 0
    for member in range(count):
        pixel = peek(pixels, int(peek(row, 5 + member)))
        total += peek(row, 5 + count + member) * pixel
        if member and peek(row, 2) <= pixel - origin <= peek(row, 3):
            code |= 1 << member - 1
    return int(min(max(total, 0.0), peek(row, 1) - 1)) if peek(row, 0) else code


@helper
def product_energies(
    image: Array,
    y: int,
    x: int,
    lattice: Lattice,
    structure: Structure,
    table: Array,
    scratch: tuple[Array, Array],
) -> None:
    """Of each level of the site (y, x), to which `image` is advanced, into the second scratch."""
    (pixels, energies), at = scratch, 0
    for level in range(len(energies)):
        poke(energies, level, 0)
    while at < len(structure.products):
        row = advanced(structure.products, at)
        at, start, count = at + int(peek(row, 0)), int(peek(row, 1)), int(peek(row, 2))
        first = advanced(row, 3 + 2 * count)
        second = advanced(first, 5 + 2 * int(peek(first, 4)))
        for role in range(count):
            exists = True
            for site in range(count):
                dy = int(peek(row, 3 + 2 * site) - peek(row, 3 + 2 * role))
                dx = int(peek(row, 4 + 2 * site) - peek(row, 4 + 2 * role))
                if lattice.periodic:
                    dy, dx = (y + dy) % lattice.height - y, (x + dx) % lattice.width - x
                poke(pixels, site, peek(image, dy * lattice.stride + dx))
                exists = exists and peek(pixels, site) < structure.levels
            for level in range(structure.levels if exists else 0):
                poke(pixels, role, level)
                code = _factor_bin(first, pixels) + int(peek(first, 1)) * _factor_bin(
                    second, pixels
                )
                poke(energies, level, peek(energies, level) + peek(table, start + code))
