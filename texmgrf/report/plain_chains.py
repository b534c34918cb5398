"""Show what plain Gibbs sweeps make of a field, from a piece of its source and from noise.

A synthesis steers the potentials as it samples, and so looks right even if the field by itself
prefers stripes or a blank image. These chains are not steered, so such a failure is seen.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.learning.nesting import Nesting
from texmgrf.learning.persistent import Persistent
from texmgrf.ops.patches import fullest_square
from texmgrf.parts.mgrf.layer import Layer
from texmgrf.parts.statistics.gaussian import autocovariance
from texmgrf.report.page import picture
from texmgrf.sampling.start import start_chains
from texmgrf.support.randomness import Random

_SIDE = 128
_MOST_SOURCE_SIDE = 512
_FARTHEST_LAG = 16
_SWEEPS = 600  # well over the life of the chains that such a field is fitted on


class PlainChains(NamedTuple):
    """(3, C, h, w) pictures, and each one's `covariance_distance` from the source."""

    pictures: Tensor  # a piece of the source, the same after the sweeps, and noise after them
    distances: list[float]


def is_fitted_from_noise(nesting: Nesting) -> bool:
    """Whether a field that was learned so is meant to give its texture from noise."""
    calibration = nesting.calibration
    return isinstance(calibration, Persistent) and calibration.restart > 0 and calibration.hole == 1


def covariance_distance(source: Tensor, known: Tensor, image: Tensor) -> float:
    """Measure how far the autocovariances of two (C, H, W) images differ, at up to 16 pixels.

    Both are taken about the source's mean color, so a drift of the tone counts too.

    Args:
        source: The reference.
        known: The (H, W) mask of its usable pixels.
        image: The other image, of any size.

    Returns:
        The difference in units of the source's autocovariance. A blank image of the source's mean
        color gives 1, and stripes in the place of a lattice give more.
    """
    lag = min(_FARTHEST_LAG, min(*known.shape, *image.shape[1:]) // 2)
    mean = source[:, known].mean(1)[:, None, None]

    def covariances(pixels: Tensor, weights: Tensor) -> Tensor:
        pairs = autocovariance(weights[None], 1, (lag, lag))
        return autocovariance((pixels - mean) * weights, 1, (lag, lag)) / pairs.clamp(min=1)

    wanted = covariances(source, known.float())
    found = covariances(image, torch.ones_like(image[0]))
    return float((found - wanted).norm() / wanted.norm().clamp(min=1e-12))


def plain_chains(layer: Layer, source: Tensor, known: Tensor) -> PlainChains:
    """Sweep a layer's field from a piece of the (C, H, W) source, and from noise.

    The source is seen through the layer's levels, and only at its (H, W) `known` pixels.
    """
    quantizer = layer.quantizer
    source, known = fullest_square(source, known, _MOST_SOURCE_SIDE)
    levels = quantizer.encode(source[None])
    piece, is_known = fullest_square(levels, known, _SIDE)
    random = Random(0, source.device)
    noise = random.integers(quantizer.levels, *piece.shape)
    start = torch.cat([piece.where(is_known, noise), noise])

    chains = start_chains(layer.field.features, start, random.seed())
    chains.sweep(layer.field.flat_potentials(), _SWEEPS)
    pictures = quantizer.decode(torch.cat([start[:1], chains.state.long()]))
    quantized = quantizer.decode(levels)[0]
    return PlainChains(pictures, [covariance_distance(quantized, known, x) for x in pictures])


def plain_chains_section(layer: Layer, source: Tensor, known: Tensor, white: float) -> str:
    """Return the HTML that shows `plain_chains` of `model.field`, with `white` as full white."""
    pictures, distances = plain_chains(layer, source, known)
    captions = ("A piece of the source", "After the sweeps", "From noise")
    figures = [
        picture(image / white, f"{caption}: {distance:.2f}")
        for image, caption, distance in zip(pictures, captions, distances, strict=True)
    ]
    meaning = (
        f"<code>model.field</code> by itself, after {_SWEEPS} plain sweeps of <code>gibbs</code> "
        "with no steering. Each number is the distance of the picture's autocovariance from the "
        "source's. One near the piece's own is right; one near 1 or above means stripes, blank "
        "areas or a drift of the tone."
    )
    return f"<p>{meaning}</p>" + "".join(figures)
