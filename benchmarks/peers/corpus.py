"""Good and bad pictures of a texture, on which a score can be tried."""

import torch
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import crops
from texmgrf.ops.smoothing import blurred

SIDE = 256
_PICTURE_ONLY = ["calibration=none", "parts.fields=false"]
# Each recipe with its overrides, and how many seeds it gets.
_RECIPES = {
    "default": (["default", *_PICTURE_ONLY], 2),
    "no selectors": (["default", *_PICTURE_ONLY, "selectors=[]"], 1),
    "photo": (["photo"], 2),
    "nonparametric": (["nonparametric", "parts.exemplar.order=6"], 1),
    "pairs": (["paper", "selectors=[gld]", "recipe.synthesis_steps=150"], 1),
}


def syntheses(source: Tensor) -> dict[str, Tensor]:
    """Pictures by several recipes. The name of a second seed's ends in "again"."""
    pictures = {}
    for name, (recipe, seeds) in _RECIPES.items():
        model = texmgrf.fit(source, texmgrf.load_recipe(*recipe))
        for seed in range(seeds):
            made = texmgrf.synthesize(model, (SIDE, SIDE), seed=seed)
            pictures[f"{name} again" if seed else name] = made.clamp(0, 1)
    return pictures


def spoiled_pieces(source: Tensor) -> dict[str, Tensor]:
    """A piece of the source as it is, and with faults of two strengths."""
    piece = source[:, :SIDE, :SIDE]
    other = source[:, -SIDE:, -SIDE:]
    return {
        "copy": piece,
        "torn": _torn(source, shards=6),
        "shattered": _torn(source, shards=24),
        "merged": _merged(piece, other, share=0.3),
        "melted": _merged(piece, other, share=0.8),
        "bent": _bent(piece, pixels=4),
    }


def _torn(source: Tensor, shards: int) -> Tensor:
    """A mosaic of shards from all over the source, which fade into each other within 4 pixels."""
    centers = SIDE * torch.rand(shards, 2, generator=torch.manual_seed(0))
    pixels = torch.cartesian_prod(torch.arange(SIDE), torch.arange(SIDE)).float()
    weights = (-torch.cdist(centers, pixels) / 2).softmax(0).view(shards, 1, SIDE, SIDE)
    return (weights * crops(source, SIDE, shards)).sum(0)


def _merged(piece: Tensor, other: Tensor, share: float) -> Tensor:
    """In blobs, the elements of another piece run into these: what stands out more is shown."""
    noise = _smooth_noise(1, deviation=10)
    in_blob = blurred((noise > noise.quantile(1 - share)).float(), 2)
    own, foreign = (blurred((x.mean(0) - piece.median()).abs(), 1.5) for x in (piece, other))
    return piece.lerp(other, in_blob * blurred((foreign > own).float(), 0.7))


def _bent(piece: Tensor, pixels: float) -> Tensor:
    """A smooth warp, whose shifts have a deviation of so many pixels."""
    shifts = _smooth_noise(2, deviation=16)
    shifts *= 2 * pixels / SIDE / shifts.std()
    grid = fn.affine_grid(torch.eye(2, 3)[None], [1, 1, SIDE, SIDE], align_corners=False)
    grid += shifts.permute(1, 2, 0)
    return fn.grid_sample(piece[None], grid, "bicubic", "reflection", False)[0].clamp(0, 1)


def _smooth_noise(count: int, deviation: float) -> Tensor:
    return blurred(torch.randn(count, SIDE, SIDE, generator=torch.manual_seed(0)), deviation)
