"""Estimating the order of a nonparametric MRF.

After Sinha and Gupta, "Nonparametric Markov Random Field order estimation and its application in
Texture Synthesis", whose equation numbers these are.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.convert import ImageLike, as_example
from texmgrf.images.patches import interior, require_texture
from texmgrf.support.errors import InputError, one_of, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random

DENSITIES = ("mixed", "gaussian", "delta")
MOST_ORDER = 64
_MOST_SITES = 2**14  # all of a 128x128 image, and a bound on the memory
_FAR = 100  # in variances: 2^14 sites this far away add nothing to 1 in float64
_LEAST_SITES = 16  # fewer give no choice of neighborhoods
_BLOCK = 64  # queries at once, so that their distances take 8 MB


class OrderEstimate(NamedTuple):
    """`curve[i]` is the log pseudo-likelihood per site at order i + 1."""

    order: int
    curve: Tensor


def fitting_radius(known: Tensor, most: int) -> int:
    """The largest radius up to `most` that leaves a fair share of the known pixels interior."""
    radius = max(min(most, min(known.shape) // 4), 1)
    while interior(known, radius).sum() < max(_LEAST_SITES, int(known.sum()) / 16):
        if radius == 1:
            raise InputError("image has too few connected usable pixels; exclude less of it.")
        radius = radius * 3 // 4
    return radius


@plain_modes()
def estimate_order(
    image: ImageLike,
    *,
    most: int = 40,
    density: str = "mixed",
    queries: int = 2000,
    exclude: ImageLike | None = None,
    seed: int = 0,
) -> OrderEstimate:
    """The least radius, up to `most`, at which a (C, H, W) image's pseudo-likelihood saturates.

    That is where it first reaches its maximum. `density` is "mixed" (Eq. 6), "gaussian" (Eq. 2)
    or "delta" (Eq. 5). The sum runs over `queries` random interior sites, the same for all orders.
    """
    one_of("density", density, DENSITIES)
    most, queries = whole_number("most", most, 1, MOST_ORDER), whole_number("queries", queries, 1)
    example, known = as_example(image, exclude)
    require_texture(example, known)
    device = example.device
    if device.type == "mps":  # it has no float64
        example, known = example.cpu(), known.cpu()
    random, most = Random(seed, example.device), fitting_radius(known, most)
    # Whole numbers, so that equal neighborhoods are at a distance of exactly zero.
    low, high = example.aminmax()
    pixels = ((example - low) / (high - low) * 255).round() - 128
    sites = random.subset(interior(known, most).flatten().nonzero()[:, 0], _MOST_SITES)
    asked = random.subset(torch.arange(len(sites), device=sites.device), queries)
    deviation = float(pixels[:, known].var(1).mean().sqrt())
    blocks = asked.split(_BLOCK)
    sums = [_log_densities(pixels, sites, block, most, deviation, density) for block in blocks]
    curve = torch.stack(sums).sum(0) / len(asked)
    is_saturated = curve == curve.max()
    return OrderEstimate(int(is_saturated.nonzero()[0]) + 1, curve.float().to(device))


def _squared_distances(vectors: Tensor, asked: Tensor) -> Tensor:
    lengths = vectors.square().sum(1)
    return torch.addmm(lengths, vectors[asked], vectors.T, alpha=-2).add_(lengths[asked, None])


def _log_densities(
    pixels: Tensor, sites: Tensor, asked: Tensor, most: int, deviation: float, density: str
) -> Tensor:
    """(most,) sums over the asked sites. Each order adds one ring to the distances of the last."""
    colors, axis = pixels.flatten(1).T.contiguous(), torch.arange(-most, most + 1).to(sites)
    steps, squared_radii = axis[:, None] * pixels.shape[2] + axis, axis[:, None] ** 2 + axis**2
    centers = _squared_distances(colors[sites], asked)
    is_same, distances = (centers == 0).double(), torch.zeros_like(centers, dtype=torch.float64)
    sums, dimension = [], 0
    for order in range(1, most + 1):
        ring = steps[((order - 1) ** 2 < squared_radii) & (squared_radii <= order**2)]
        distances += _squared_distances(
            fn.embedding(sites[:, None] + ring, colors).flatten(1), asked
        )
        dimension += len(ring) * len(pixels)
        bandwidth = deviation * (4 / (len(sites) * (2 * dimension + 1))) ** (1 / (dimension + 4))
        # Each site's own term stays in both sums: it is what makes the curve saturate.
        near = (distances == 0).double() if density == "delta" else _kernel(distances, bandwidth)
        alike = _kernel(centers.double(), bandwidth) if density == "gaussian" else is_same
        log_density = (torch.linalg.vecdot(near, alike) / near.sum(1)).log()
        sums.append(log_density.sum() - (density == "gaussian") * len(asked) * math.log(bandwidth))
        # Distances only grow, so once every other site is out of reach, all stay so.
        if (
            density != "gaussian"
            and distances.topk(2, largest=False).values[:, 1].min() > _FAR * deviation**2
        ):
            break
    return fn.pad(torch.stack(sums), (0, most - len(sums)))


def _kernel(squared_distances: Tensor, bandwidth: float) -> Tensor:
    # So low a floor changes no sum in float64, and keeps it out of slow subnormal numbers.
    return (squared_distances * (-0.5 / bandwidth**2)).clamp_(min=-700).exp_()
