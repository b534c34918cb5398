"""The properties by which a porous volume is judged. `pores` is a (D, H, W) mask."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from benchmarks.materials import Mask
from texmgrf.labels.report.volume_figures import spanning_masks, volume_figures

_TOLERANCE = 1e-5  # of the solver's residual; the error of the dissipation is of second order
_FACE_CONDUCTANCE = 2  # a face of the volume lies half a voxel from the centers beside it


def properties(pores: Mask) -> dict[str, float]:
    """Return each property by its name. Those that have a direction are means of the three."""
    figures = volume_figures(pores)
    return {
        "Porosity": float(pores.mean()),
        "Specific surface, 1/voxel": figures.specific_surface,
        "Connected share": float(np.mean(figures.spanning)),
        "Euler number per million voxels": 1e6 * figures.euler_number / pores.size,
        "Relative diffusivity": float(np.mean(diffusivities(pores))),
    }


def diffusivities(pores: Mask) -> list[float]:
    """Return the steady diffusivity along z, y and x, as a share of that in open space."""
    return [
        _diffusivity(np.moveaxis(conducting, axis, 0))
        for axis, conducting in enumerate(spanning_masks(pores))
    ]


def _diffusivity(conducting: Mask) -> float:
    """Hold the first face at 1 and the last at 0, and seal the others.

    The concentrations in between make the dissipation least, and that least value is the flux.
    """
    if not conducting.any():
        return 0.0
    depth, height, width = conducting.shape
    depths = conducting.nonzero()[0]
    to_source = _FACE_CONDUCTANCE * (depths == 0).astype(float)
    to_sink = _FACE_CONDUCTANCE * (depths == depth - 1).astype(float)
    gradient = _gradient(conducting)
    system = (gradient.T @ gradient + sparse.diags_array(to_source + to_sink)).tocsr()

    ramp = 1 - (depths + 0.5) / depth
    jacobi = sparse.diags_array(1 / system.diagonal())
    found, unfinished = linalg.cg(system, to_source, ramp, rtol=_TOLERANCE, M=jacobi)
    if unfinished:
        raise RuntimeError(f"The diffusion did not settle in {unfinished} steps.")
    flux = np.sum((gradient @ found) ** 2) + to_source @ (1 - found) ** 2 + to_sink @ found**2
    return float(flux * depth / (height * width))


def _gradient(mask: Mask) -> sparse.csr_array:
    """The matrix that takes values at the mask's voxels to their differences across its faces."""
    count = np.count_nonzero(mask)
    numbers = np.full(mask.shape, -1, np.int32)
    numbers[mask] = np.arange(count)
    identity = sparse.eye_array(count, format="csr")
    blocks = []
    for axis in range(mask.ndim):
        layers = np.moveaxis(numbers, axis, 0)
        is_face = np.minimum(layers[:-1], layers[1:]) >= 0
        blocks.append(identity[layers[1:][is_face]] - identity[layers[:-1][is_face]])
    return sparse.vstack(blocks, format="csr")
