"""The properties by which a porous volume is judged. `pores` is a (D, H, W) mask."""

import numpy as np

import texmgrf
from benchmarks.materials import Mask

_PORE = 1  # the label of a mask's true voxels


def properties(pores: Mask) -> dict[str, float]:
    """Return each property by its name. Those that have a direction are means of the three."""
    measures = texmgrf.measure_labels(pores)
    return {
        "Porosity": measures["fraction"][_PORE],
        "Specific surface, 1/voxel": measures["specific_surface"][_PORE],
        "Connected share": float(np.mean(measures["connected_share"][_PORE])),
        "Euler number per million voxels": 1e6 * measures["euler_number"][_PORE] / pores.size,
        "Relative diffusivity": float(np.mean(measures["diffusivity"][_PORE])),
    }
