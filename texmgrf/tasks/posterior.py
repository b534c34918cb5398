"""Sampling a model's fields near an image, as if it had been seen through Gaussian noise."""

from torch import Tensor

from texmgrf.model import Layer
from texmgrf.randomness import Random
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.gibbs import start_chains


def chains_near(
    layer: Layer,
    images: Tensor,
    variance: float | None,
    free: Tensor | None,
    random: Random,
    periodic: bool = False,
) -> Chains:
    """Chains that start at the (B, C, H, W) images and, given a variance, are drawn toward them."""
    chains = start_chains(
        layer.field.features, layer.quantizer.encode(images), random.seed(), periodic
    )
    chains.free_sites(free)
    if variance is not None:
        chains.add_external(layer.quantizer.misfit(images) / (2 * variance))
    return chains
