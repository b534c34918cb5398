"""Estimating the order of a nonparametric MRF, which is the radius of a pixel's neighborhood.

The density of a pixel given its neighborhood is a kernel estimate over the image's own sites. The
pseudo-likelihood rises with the radius, until the neighborhood says all there is to say about the
pixel. After Sinha and Gupta, "Nonparametric Markov Random Field order estimation and its
application in Texture Synthesis", whose equation numbers these are.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.io.convert import ImageLike
from texmgrf.io.examples import as_example
from texmgrf.ops.patches import interior, require_texture
from texmgrf.support.errors import InputError, one_of, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random

DENSITIES = ("mixed", "gaussian", "delta")
MOST_ORDER = 64
_MOST_SITES = 2**14  # all of a 128x128 image, and a bound on the memory
_LEAST_SITES = 16  # fewer give no choice of neighborhoods
_LEAST_INTERIOR_SHARE = 1 / 16  # of the known pixels
_QUERIES_AT_ONCE = 64  # so that their distances take 8 MB
_OUT_OF_REACH = 100  # in variances: 2^14 sites this far away add nothing to 1 in float64
_LEAST_EXPONENT = -700  # changes no sum in float64, and keeps it out of slow subnormal numbers


class OrderEstimate(NamedTuple):
    """The result of `estimate_order`.

    Attributes:
        order: The least radius, in pixels, at which the curve reaches its maximum.
        curve: The (R,) log pseudo-likelihoods per site, where `curve[i]` is that at order i + 1.
            R is the largest radius that was tried.
    """

    order: int
    curve: Tensor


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
    """Estimate how wide a neighborhood a nonparametric MRF needs for a texture.

    The order is the least radius at which the image's pseudo-likelihood saturates, which is where
    it first reaches its maximum. The equation numbers are those of Sinha and Gupta.

    Args:
        image: One (C, H, W) image of the texture, or its path, array or PIL image.
        most: The largest radius to try, from 1 to 64. It is lowered to a quarter of the image's
            shorter side, and further if too few sites have a usable neighborhood that wide.
        density: The kernels of the estimate. "mixed" (Eq. 6) compares neighborhoods by a Gaussian
            and their centers by equality, "gaussian" (Eq. 2) both by a Gaussian, and "delta"
            (Eq. 5) both by equality.
        queries: The most sites to average the log density over. They are drawn at random from the
            image's interior, and are the same for all orders.
        exclude: An (H, W) mask, true at the pixels to ignore.
        seed: Fixes the choice of sites.

    Returns:
        The `order`, and the (R,) `curve` of the log pseudo-likelihood per site at the orders 1 to
        R. R is `most` after any lowering, and the curve is on the image's device.

    Raises:
        InputError: If the image is flat, or has too few connected usable pixels.

    Example:
        >>> import texmgrf
        >>> image = texmgrf.load_texture("gravel")[:, :64, :64]
        >>> estimate = texmgrf.estimate_order(image, most=8, queries=100, seed=0)
        >>> estimate.curve.shape
        torch.Size([8])
        >>> 1 <= estimate.order <= 8
        True
    """
    one_of("density", density, DENSITIES)
    most = whole_number("most", most, 1, MOST_ORDER)
    queries = whole_number("queries", queries, 1)
    example, known = as_example(image, exclude)
    require_texture(example, known)
    device = example.device
    if device.type == "mps":  # it has no float64
        example = example.cpu()
        known = known.cpu()
    random = Random(seed, example.device)
    most = fitting_radius(known, most)

    pixels = _whole_levels(example)
    deviation = float(pixels[:, known].var(1).mean().sqrt())
    if not deviation:
        raise InputError("image is too faint to have two levels; give one with a visible texture.")
    sites = random.subset(interior(known, most).flatten().nonzero()[:, 0], _MOST_SITES)
    queried = random.subset(torch.arange(len(sites), device=sites.device), queries)
    sums = [
        _log_density_sums(pixels, sites, block, most, deviation, density)
        for block in queried.split(_QUERIES_AT_ONCE)
    ]
    curve = torch.stack(sums).sum(0) / len(queried)
    is_saturated = curve == curve.max()
    order = int(is_saturated.nonzero()[0]) + 1
    return OrderEstimate(order, curve.float().to(device))


def fitting_radius(known: Tensor, most: int) -> int:
    """Return a radius up to `most` that leaves a fair share of the (H, W) known pixels interior.

    It is at most a quarter of the shorter side, and shrinks from there until it fits. If not even
    a radius of 1 does, that is an `InputError`.
    """
    least_sites = max(_LEAST_SITES, int(known.sum()) * _LEAST_INTERIOR_SHARE)
    radius = max(min(most, min(known.shape) // 4), 1)
    while interior(known, radius).sum() < least_sites:
        if radius == 1:
            raise InputError("image has too few connected usable pixels; exclude less of it.")
        radius = radius * 3 // 4
    return radius


def _whole_levels(image: Tensor) -> Tensor:
    """Round to the levels -128 to 127, so that equal neighborhoods are exactly zero apart."""
    low, high = image.aminmax()
    return ((image - low) / (high - low) * 255).round() - 128


def _log_density_sums(
    pixels: Tensor, sites: Tensor, queried: Tensor, most: int, deviation: float, density: str
) -> Tensor:
    """Sum the log density of some sites' pixels, given their neighborhoods, at each order.

    Args:
        pixels: The (C, H, W) image in whole levels.
        sites: The (N,) flat interior sites that the density is estimated from.
        queried: The (Q,) indices of those `sites` at which to evaluate it.
        most: The highest order.
        deviation: That of the usable pixels.
        density: One of `DENSITIES`.

    Returns:
        The (most,) float64 sums.
    """
    colors = pixels.flatten(1).T.contiguous()
    span = torch.arange(-most, most + 1).to(sites)
    flat_offsets = span[:, None] * pixels.shape[2] + span
    squared_radii = span[:, None] ** 2 + span**2
    center_distances = _squared_distances(colors[sites], queried)
    is_same_center = (center_distances == 0).double()

    distances = torch.zeros_like(center_distances, dtype=torch.float64)
    dimension = 0
    sums = []
    for order in range(1, most + 1):
        # Each order adds one ring to the neighborhoods of the last.
        ring = flat_offsets[((order - 1) ** 2 < squared_radii) & (squared_radii <= order**2)]
        distances += _squared_distances(_colors_around(colors, sites, ring), queried)
        dimension += len(ring) * len(pixels)
        bandwidth = _bandwidth(deviation, len(sites), dimension)

        if density == "delta":
            weights = (distances == 0).double()
        else:
            weights = _gaussian(distances, bandwidth)
        if density == "gaussian":
            log_sum = _sum_of_log_means(_gaussian(center_distances.double(), bandwidth), weights)
            sums.append(log_sum - len(queried) * math.log(bandwidth))
        else:
            sums.append(_sum_of_log_means(is_same_center, weights))
            # Distances only grow, so once every other site is out of reach, all stay so. Each
            # density is then 1, and the remaining sums are zero.
            if _least_distance_to_others(distances) > _OUT_OF_REACH * deviation**2:
                break
    return fn.pad(torch.stack(sums), (0, most - len(sums)))


def _colors_around(colors: Tensor, sites: Tensor, offsets: Tensor) -> Tensor:
    """Gather (N, K * C) vectors from (H * W, C) colors, at (K,) flat offsets from (N,) sites."""
    return fn.embedding(sites[:, None] + offsets, colors).flatten(1)


def _squared_distances(vectors: Tensor, queried: Tensor) -> Tensor:
    """Return the (Q, N) squared distances from the `queried` rows of (N, D) vectors to all."""
    squares = vectors.square().sum(1)
    return torch.addmm(squares, vectors[queried], vectors.T, alpha=-2).add_(squares[queried, None])


def _bandwidth(deviation: float, samples: int, dimension: int) -> float:
    """The paper's width of a Gaussian kernel, for so many samples of that dimension."""
    return deviation * (4 / (samples * (2 * dimension + 1))) ** (1 / (dimension + 4))


def _gaussian(squared_distances: Tensor, bandwidth: float) -> Tensor:
    return (squared_distances * (-0.5 / bandwidth**2)).clamp_(min=_LEAST_EXPONENT).exp_()


def _sum_of_log_means(values: Tensor, weights: Tensor) -> Tensor:
    """Take the weighted mean of each row of (Q, N) values, and sum the logarithms."""
    # Each site's own term stays in both sums: it is what makes the curve saturate.
    return (torch.linalg.vecdot(weights, values) / weights.sum(1)).log().sum()


def _least_distance_to_others(distances: Tensor) -> Tensor:
    """The least of (Q, N) distances, leaving out the zero from each site to itself."""
    return distances.topk(2, largest=False).values[:, 1].min()
