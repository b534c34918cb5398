"""Planting one family in an image, and asking a selector for its choice."""

import torch

import texmgrf
from texmgrf import learning


def drawn_from(feature, table, side=96):
    """A (1, side, side) image drawn from a field of one family."""
    state = torch.randint(feature.levels, (1, side, side))
    return texmgrf.gibbs(texmgrf.MGRF([feature], potentials=[table]), state, 40) / (
        feature.levels - 1
    )


def first_choice(image, *selectors, levels=4, base=("marginal",)):
    options = {"quantizer": learning.Uniform(levels), "steps": 20, "chains": 2, "chain_size": 96}
    return texmgrf.fit(
        image, texmgrf.Recipe(base=base, selectors=selectors, **options)
    ).field.features[-1]
