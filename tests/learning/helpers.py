"""Images with a planted structure, and a small recipe that finds it."""

import torch

import texmgrf
from texmgrf import features as ft
from texmgrf import learning


def planted_pairs(offsets, levels=4, side=128, strength=0.45):
    """A (1, side, side) image from a field that favors equal levels at the offsets."""
    table = strength * (torch.arange(2 * levels - 1) - levels + 1).abs()
    features = [ft.GrayLevelDifference(levels, offset) for offset in offsets]
    field = texmgrf.MGRF(features, potentials=[table] * len(features))
    noise = torch.randint(levels, (1, side, side))
    return texmgrf.gibbs(field, noise, 100, seed=0) / (levels - 1)


def pair_recipe(**changes):
    pairs = learning.Pairs(rounds=1, per_round=1, radius=10)
    settings = {"quantizer": learning.Uniform(4), "base": ["marginal"], "selectors": [pairs]}
    return texmgrf.Recipe(**{"chain_size": 64, "chain_start": "noise", **settings, **changes})


def chosen_offsets(model):
    return [feature.offsets[0] for feature in model.field.features if feature.offsets]
