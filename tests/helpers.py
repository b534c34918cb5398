"""Quick recipes, images, small fields and plain reference code, for tests in several folders."""

import copy
import functools
import itertools
import subprocess
from pathlib import Path

import torch
from hypothesis import strategies as st

import texmgrf
from texmgrf import features as ft

ROOT = Path(__file__).parents[1]
SMALL_CHAINS = ["recipe.chains=2", "recipe.chain_size=48", "recipe.steps=15"]
QUICK = {
    "default": [
        *SMALL_CHAINS,
        "selectors=[cooccurrence]",
        "parts.textons.most=256",
        "parts.patch_prior.components=6",
        "calibration.sites=3000",
        "calibration.steps=20",
        "parts.textons.steps=4",
        "parts.moments.filters=16",
        "parts.moments.second_filters=16",
        "parts.moments.steps=10",
        "parts.moments.coarse_steps=3",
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
        "calibration.steps=40",
        "parts.mixture.components=6",
        "parts.patch_prior.components=12",
        "parts.patch_denoiser.components=16",
        "recipe.synthesis_steps=10",
    ],
    "nonparametric": ["parts.exemplar.order=5", "parts.exemplar.passes=3"],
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
TRAIN_ON_WEAVE = [*TRAIN, "texture=weave.png"]
small_sides = st.integers(1, 9)
_load_once = functools.cache(texmgrf.load_recipe)  # composing takes as long as many a quick fit


def quick(name="default", *overrides):
    """The named recipe, cut down to run in about a second."""
    return copy.deepcopy(_load_once(name, *QUICK[name], *overrides))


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


def flawed(image, kind, gravel=None):
    """A copy of one of the `swatches` with a flaw; `half` and `other` paste `gravel` into it."""
    image = image.clone()
    if kind == "crack":
        image[:, torch.arange(30, 90), torch.arange(30, 90)] = 0.02
    elif kind == "spot":
        image[:, 58:63, 58:63] = 0.95
    elif kind == "thread":
        image[:, 55:66] = image[:, 55:66].mean(1, keepdim=True)
    elif kind == "stain":
        image = image.repeat(3, 1, 1)
        image[1:, 50:70, 50:70] *= 0.8
    else:
        width = 120 if kind == "other" else 70
        image[:, :, :width] = gravel[:, :120, :width]
    return image


def views(name, top):
    """A piece of a texture: as it is; mirrored and darker; turned, smaller and in other tones."""
    image = texmgrf.load_texture(name)[:, top : top + 160, :160]
    smaller = torch.nn.functional.interpolate(image[None], 112, mode="area")[0]
    return [image, 0.4 * image.mT, smaller.flip(1).mT ** 1.5]


def dots(side, period, slant=0.0):
    """(1, side, side): bright dots on a square lattice."""
    y, x = torch.meshgrid(*[torch.arange(float(side))] * 2, indexing="ij")
    phases = torch.stack([y + slant * x, x]) * (2 * torch.pi / period)
    return (phases.cos().sum(0, keepdim=True) - 2).exp()


def run_process(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


def unseen_pieces(image, side=32):
    """Squares from the bottom half, which nothing is trained on."""
    return image[:, 96:].unfold(1, side, side).unfold(2, side, side).flatten(1, 2).transpose(0, 1)
