"""A volume made from a few slices of a rock, beside the whole scan that they were cut from.

    python -m benchmarks.rock                  # drawn materials, which need no file
    python -m benchmarks.rock berea.tif        # a segmented scan: a TIFF stack or a .npy file

Imperial College London's scan of Berea sandstone is in Lukas Mosser's PorousMediaGan repository on
GitHub. The figures in README.md are for that scan at half its size, 200 voxels a side.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import tifffile

import texmgrf
from benchmarks.common import header, row, timed
from benchmarks.materials import Mask, foam, sintered_grains
from benchmarks.properties import properties

DRAWN_SIDE = 200
GRAIN_RADIUS = 11
POROSITIES = (0.14, 0.3)
FOAM_CELL = 24
FOAM_WALL = 3


def drawn_materials() -> Iterator[tuple[str, Mask]]:
    for porosity in POROSITIES:
        pores = sintered_grains(DRAWN_SIDE, porosity, GRAIN_RADIUS, seed=0)
        yield f"Grains, porosity {porosity}", pores
    yield "Foam", foam(DRAWN_SIDE, FOAM_CELL, FOAM_WALL, seed=0)


def read_pores(path: Path, pore: int | None) -> Mask:
    """Read where a scan has the value `pore`, which for None is the higher of its two values."""
    scan = np.load(path) if path.suffix.lower() == ".npy" else tifffile.imread(path)
    if scan.ndim != 3:
        raise ValueError(f"it has shape {scan.shape}, and a volume has three sides")
    values = np.unique(scan)
    if pore is None and len(values) != 2:
        raise ValueError(f"it has {len(values)} values; segment it, or name the pores' by --pore")
    pores = scan == (values[-1] if pore is None else pore)
    if pores.all() or not pores.any():
        raise ValueError(f"the value {pore} must fill some of it, but not all")
    return pores


def compare(name: str, pores: Mask, slice_count: int, side: int, seeds: Sequence[int]) -> None:
    """Print the properties of a whole volume, and of those made from evenly spaced slices of it."""
    slices = [part[len(part) // 2].astype(np.uint8) for part in np.array_split(pores, slice_count)]
    truth = properties(pores)
    header(name, *truth, "Learning, s", "Synthesis, s")
    row("Whole volume", *(f"{value:.4g}" for value in truth.values()), "", "")
    row(f"{slice_count} slices", f"{np.mean(slices):.4g}", *[""] * (len(truth) + 1))
    for seed in seeds:
        model, learning = timed(texmgrf.fit, slices, "labels", seed=seed)
        made, synthesis = timed(texmgrf.synthesize_labels, model, (side,) * 3, seed=seed)
        cells = (f"{value:.4g}" for value in properties(made.cpu().numpy() == 1).values())
        row(f"Result, seed {seed}", *cells, f"{learning:.1f}", f"{synthesis:.1f}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scan", nargs="?", type=Path, help="a segmented TIFF stack or .npy file")
    parser.add_argument("--pore", type=int, help="the pores' value; by default the higher of two")
    parser.add_argument("--slices", type=int, default=4, help="how many to learn from")
    parser.add_argument("--side", type=int, default=128, help="of the volume that is made")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="one result for each")
    options = parser.parse_args(arguments)
    if options.scan is None and options.pore is not None:
        parser.error("--pore needs a scan.")

    try:
        scans = (
            [(options.scan.stem, read_pores(options.scan, options.pore))] if options.scan else []
        )
    except (OSError, ValueError) as error:
        parser.error(f"Cannot use {options.scan}: {error}.")
    for name, pores in scans or drawn_materials():
        if not 1 <= options.slices <= len(pores):
            parser.error(f"--slices is {options.slices}; give 1 to {len(pores)}.")
        compare(name, pores, options.slices, options.side, options.seeds)


if __name__ == "__main__":
    main()
