"""Measure how well one label conducts, by a steady diffusion between two opposite faces.

One face is held at 1 and the other at 0, and the rest are sealed. The same figure is the label's
electrical or thermal conductivity, if no other label conducts.
"""

from collections.abc import Sequence

import numpy as np

from texmgrf.labels.measures.multigrid import Circuit, Floats, Mask, Network

_TOLERANCE = 1e-3  # of the flux, for the last step's change; the error that is left is smaller


def diffusivities(spanning: Sequence[Mask], voxel_size: Floats) -> tuple[float, ...]:
    """Return the diffusivity along each axis, as a share of that in open space.

    Args:
        spanning: For each axis, the part of the label that reaches from one face to the other.
        voxel_size: A voxel's side along each axis.
    """
    conducting = np.logical_or.reduce(spanning)
    if not conducting.any():
        return (0.0,) * len(spanning)
    network = Network.of(conducting, voxel_size / voxel_size.min())
    return tuple(
        _diffusivity(network, mask, axis) if mask.any() else 0.0
        for axis, mask in enumerate(spanning)
    )


def _diffusivity(network: Network, spanning: Mask, axis: int) -> float:
    length = spanning.shape[axis]
    depths = network.cells[axis]
    spans = spanning[tuple(network.cells)]
    link = network.cell_size.prod() / network.cell_size[axis] ** 2
    to_a_face = 2 * link  # a face lies half a voxel from the centers beside it
    inlet = to_a_face * (spans & (depths == 0))
    # Clusters that span only other axes are tied to the outlet, and so carry nothing.
    outlet = to_a_face * (~spans | (depths == length - 1))

    # The flux is what would enter if all nodes were at 0, less what their potentials hold back.
    ramp = spans * (1 - (depths + 0.5) / length)
    most_flux = float(inlet.sum())
    flux = np.inf
    for held_back in Circuit(network, inlet + outlet).powers(inlet, ramp):
        last_flux, flux = flux, most_flux - held_back
        if last_flux - flux <= _TOLERANCE * flux:
            break
    open_flux = link * spanning.size / length**2
    return float(flux / open_flux)
