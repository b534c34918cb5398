"""Quick recipes, small fields and plain reference code, for tests in several folders."""

import itertools
from pathlib import Path

import torch

import texmgrf
from texmgrf import features as ft

ROOT = Path(__file__).parents[1]
SMALL_CHAINS = ["recipe.chains=2", "recipe.chain_size=48", "recipe.steps=15"]
QUICK = {
    "default": [
        *SMALL_CHAINS,
        "selectors=[cooccurrence]",
        "multiscale.textons=256",
        "calibration.sites=3000",
        "calibration.iterations=20",
        "multiscale.texton_steps=4",
        "multiscale.filters=16",
        "multiscale.second_filters=16",
        "multiscale.refinement_steps=10",
        "multiscale.coarse_steps=3",
        "selectors.cooccurrence.rounds=2",
        "selectors.cooccurrence.radius=14",
        "recipe.synthesis_steps=10",
    ],
    "restoration": [
        *SMALL_CHAINS,
        "quantizer.levels=16",
        "selectors.gld.rounds=2",
        "selectors.gld.radius=14",
        "selectors.neighbors.radius=2",
        "calibration.sites=6000",
        "calibration.iterations=50",
        "recipe.patch_components=6",
        "recipe.denoising_components=16",
        "recipe.synthesis_steps=10",
    ],
    "nonparametric": ["recipe.order=5", "recipe.passes=3"],
    "frame": ["selectors.pursuit.rounds=2", "recipe.steps=10", "recipe.synthesis_steps=10"],
    "pairwise": [
        *SMALL_CHAINS,
        "selectors.analytical.per_round=3",
        "selectors.analytical.radius=12",
        "selectors.empirical.rounds=1",
        "selectors.empirical.radius=12",
        "recipe.synthesis_steps=10",
    ],
    "paper": [
        *SMALL_CHAINS,
        "selectors.gld.rounds=2",
        "selectors.gld.radius=14",
        "selectors.jagstar_bp9.rounds=1",
        "selectors.jagstar_bp9.radius=4",
        "recipe.synthesis_steps=10",
    ],
}
TRAIN = ["train", *QUICK["default"], "size=[64,64]"]


def quick(name="default", *overrides):
    """The named recipe, cut down to run in about a second."""
    return texmgrf.load_recipe(name, *QUICK[name], *overrides)


class Median(ft.Feature):
    """A user's own family: the middle level of three pixels."""

    def __init__(self, levels, offsets):
        super().__init__(levels, offsets, bins=levels)

    def bin(self, pixels):
        return torch.stack(list(pixels)).median(0).values


def every_family(levels):
    ring = [(0, 1), (1, 0), (-1, -1)]
    return {
        "marginal": ft.Marginal(levels),
        "difference": ft.GrayLevelDifference(levels, (1, -2)),
        "pair": ft.Cooccurrence(levels, [(0, 1)]),
        "triple": ft.Cooccurrence(levels, [(0, 1), (1, 1)]),
        "pattern": ft.BinaryPattern(levels, ring),
        "equality": ft.BinaryEquality(levels, ring[:2], threshold=0),
        "filter": ft.FilterResponse(levels, [[0.3, -1.0, 0.0], [0.7, 0.2, -0.45]], bins=5),
        "joint": ft.Joint(
            ft.BinaryPattern(levels, ring[:2]), ft.GrayLevelDifference(levels, (1, 0)), (0, 1)
        ),
    }


def random_field(features, deviation=0.5):
    return texmgrf.MGRF(features, potentials=[deviation * torch.randn(f.bins) for f in features])


def square(size, top, left, side):
    mask = torch.zeros(size, dtype=torch.bool)
    mask[top : top + side, left : left + side] = True
    return mask


def cliques(feature, shape, periodic):
    """Every clique as a list of (y, x), by the definition."""
    height, width = shape
    for y, x in itertools.product(range(height), range(width)):
        sites = [(y + dy, x + dx) for dy, dx in [(0, 0), *feature.offsets]]
        if periodic or all(0 <= a < height and 0 <= b < width for a, b in sites):
            yield [(a % height, b % width) for a, b in sites]


def plain_energy(field, states, periodic):
    total = torch.zeros(len(states), dtype=torch.float64)
    for feature, table in zip(field.features, field.potentials, strict=True):
        for sites in cliques(feature, states.shape[1:], periodic):
            total += table.detach()[feature.bin([states[:, y, x] for y, x in sites]).long()]
    return total
