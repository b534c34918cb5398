"""A volume made from a few slices of a rock or from its whole scan, beside that scan.

    python -m benchmarks.rock                  # drawn materials, which need no file
    python -m benchmarks.rock berea.tif        # a segmented scan: a TIFF stack or a .npy file
    python -m benchmarks.rock berea.tif --coarse   # a piece of it, from a scan four times coarser

Imperial College London's scan of Berea sandstone is in Lukas Mosser's PorousMediaGan repository on
GitHub. The figures in README.md are for that scan at half its size, 200 voxels a side.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import texmgrf
from benchmarks.common import header, row, timed
from benchmarks.materials import Mask, foam, sintered_grains
from benchmarks.properties import properties

DRAWN_SIDE = 200
GRAIN_RADIUS = 11
POROSITIES = (0.14, 0.3)
FOAM_CELL = 24
FOAM_WALL = 3
COARSENING = 4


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


def slices_of(pores: Mask, count: int) -> list[Mask]:
    """Return so many evenly spaced slices."""
    return [part[len(part) // 2] for part in np.array_split(pores, count)]


def compare(name: str, pores: Mask, slice_count: int, side: int, seeds: Sequence[int]) -> None:
    """Print the properties of a whole volume, and of those made from some slices and from all."""
    slices = slices_of(pores, slice_count)
    truth = properties(pores)
    header(name, *truth, "Learning, s", "Synthesis, s")
    row("Whole volume", *(f"{value:.4g}" for value in truth.values()), "", "")
    row(f"{slice_count} slices", f"{np.mean(slices):.4g}", *[""] * (len(truth) + 1))
    for kind, source in {"the slices": slices, "the scan": {"scan": pores}}.items():
        for seed in seeds:
            model, learning = timed(texmgrf.fit, source, "labels", seed=seed)
            made, synthesis = timed(texmgrf.synthesize_labels, model, (side,) * 3, seed=seed)
            cells = (f"{value:.4g}" for value in properties(made.cpu().numpy() == 1).values())
            row(f"From {kind}, seed {seed}", *cells, f"{learning:.1f}", f"{synthesis:.1f}")


def refine(name: str, pores: Mask, slice_count: int, side: int, seeds: Sequence[int]) -> None:
    """Print the properties of a piece, and of what its coarse scan and some slices give."""
    cells = min(side, *pores.shape) // COARSENING
    side = cells * COARSENING
    piece = pores[-side:, -side:, -side:]
    shares = piece.reshape((cells, COARSENING) * 3).mean((1, 3, 5))
    enlarged = ndimage.zoom(shares, COARSENING, order=3, grid_mode=True, mode="reflect")
    volumes = {"The piece": piece, "Cubic": enlarged > np.quantile(enlarged, 1 - piece.mean())}
    for seed in seeds:
        model = texmgrf.fit(slices_of(pores, slice_count), "labels", seed=seed)
        for kind, scan in {"Gray": 200 - 150 * shares, "Segmented": shares > 0.5}.items():
            made = texmgrf.synthesize_labels(model, piece.shape, seed=seed, coarse=scan)
            volumes[f"{kind}, seed {seed}"] = made.cpu().numpy() == 1

    found = {
        kind: properties(volume) | {"Wrong voxels": float((volume != piece).mean())}
        for kind, volume in volumes.items()
    }
    header(name, *found["The piece"])
    for kind, own in found.items():
        row(kind, *(f"{value:.4g}" for value in own.values()))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scan", nargs="?", type=Path, help="a segmented TIFF stack or .npy file")
    parser.add_argument("--pore", type=int, help="the pores' value; by default the higher of two")
    parser.add_argument("--slices", type=int, default=4, help="how many to learn from")
    parser.add_argument("--side", type=int, default=128, help="of the volume that is made")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="one result for each")
    parser.add_argument("--coarse", action="store_true", help="give a coarse scan its detail")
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
        job = refine if options.coarse else compare
        job(name, pores, options.slices, options.side, options.seeds)


if __name__ == "__main__":
    main()
