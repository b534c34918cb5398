"""Texton labels: each site of a coarse grid is named after the patch of pixels around it."""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.quantizers import Quantizer, k_means, nearest
from texmgrf.support.errors import InputError, shaped, whole_number
from texmgrf.support.modes import widened, without_autocast
from texmgrf.support.randomness import Random

SPAN = 3  # a patch covers its own site and those around it
_IGNORED_MEAN = 0.7  # of a patch's mean color: with all of it, thin joints would lose to shades
_PATCH_VALUES = 2**22  # in all the patches that are clustered
_LEAST_PATCHES = 2000
_LEAST_PATCHES_EACH = 12  # with fewer, a texton would be nearly a copy
_ROUNDS = 12


class TextonQuantizer(Quantizer):
    """Maps images to texton labels on a coarse grid, and labels back to rough images.

    A site of the grid stands for a square of `spacing` pixels a side. Its label is that of the
    texton nearest to the patch around it. Labels are sorted from dark to light.

    Args:
        patches: The (Q, C, 3 * spacing, 3 * spacing) textons, each the mean of many patches.
    """

    def __init__(self, patches: Tensor) -> None:
        count, channels, side, _ = shaped("patches", patches, None, None, None, None).shape
        spacing = whole_number("A texton's spacing", side // SPAN, 1, 64)
        shaped("patches", patches, count, channels, SPAN * spacing, SPAN * spacing)
        super().__init__(_mean_colors(patches.float()))
        self.patches = patches.float()
        self.spacing = spacing

    @classmethod
    def of(cls, patches: Tensor, most: int, random: Random) -> "TextonQuantizer | None":
        """Up to `most` textons of (N, C, side, side) patches; None if there would be just one."""
        points = _compared(patches).flatten(1)
        count = min(most, len(points) // _LEAST_PATCHES_EACH)
        centers = k_means(points, _spread_out(points, count, random), _ROUNDS)
        owners = nearest(points, centers)
        sizes = owners.bincount(minlength=len(centers))
        sums = patches.new_zeros(len(centers), *patches.shape[1:]).index_add_(0, owners, patches)
        textons = sums[sizes > 0] / sizes[sizes > 0, None, None, None]
        if len(textons) < 2:
            return None
        return cls(textons[_mean_colors(textons).sum(1).argsort(stable=True)])

    def explained(self, patches: Tensor) -> float:
        """The share of the (N, C, side, side) patches' variance that their textons account for."""
        points = _compared(patches).flatten(1)
        centers = _compared(self.patches).flatten(1)
        left_over = (points - centers[nearest(points, centers)]).square().sum()
        return float(1 - left_over / (points - points.mean(0)).square().sum())

    def nearest(self, images: Tensor) -> Tensor:
        """(..., C, H, W) -> (..., H // spacing, W // spacing) labels. The borders are mirrored."""
        if min(images.shape[-2:]) <= self.spacing:
            raise InputError(f"images are too small to label; give over {self.spacing} a side.")
        batch = widened(images).reshape(-1, *images.shape[-3:])
        middle = self.centers.mean(0)[:, None, None].to(batch)
        textons = _compared(self.patches.to(batch) - middle)
        with without_autocast(images.device):
            padded = fn.pad(batch - middle, (self.spacing,) * 4, "reflect")
            matches = fn.conv2d(padded, _kernels(textons), stride=self.spacing)
        costs = textons.square().sum((1, 2, 3))[:, None, None] - 2 * matches
        labels = costs.min(1).indices
        return labels.view(*images.shape[:-3], *labels.shape[1:])

    def decode(self, state: Tensor) -> Tensor:
        """(..., h, w) labels -> (..., C, h * spacing, w * spacing): their textons, blended."""
        batch = state.reshape(-1, *state.shape[-2:]).long()
        patches = self.patches.to(state.device)
        window = _window(patches)
        tiles = torch.cat([patches * window, window.expand_as(patches[:, :1])], 1)
        # Each site's square takes one ninth of each of the nine textons that cover it.
        ninths = tiles.unflatten(2, (SPAN, -1)).unflatten(4, (SPAN, -1))
        height, width = batch.shape[1:]
        sums = tiles.new_zeros(len(batch), height + 2, width + 2, *ninths[0, :, 0, :, 0].shape)
        for dy in range(SPAN):
            for dx in range(SPAN):
                sums[:, dy : dy + height, dx : dx + width] += ninths[:, :, dy, :, dx][batch]
        pixels = sums[:, 1:-1, 1:-1].permute(0, 3, 1, 4, 2, 5).flatten(4).flatten(2, 3)
        images = pixels[:, :-1] / pixels[:, -1:]
        return images.view(*state.shape[:-2], *images.shape[1:])


def most_patches(channels: int, spacing: int) -> int:
    """How many patches to learn textons from."""
    return max(_PATCH_VALUES // (channels * (SPAN * spacing) ** 2), _LEAST_PATCHES)


def _window(patches: Tensor) -> Tensor:
    """(side, side) Hann weights that sum to 1. Copies of them a third apart sum to a constant."""
    side = patches.shape[-1]
    places = (torch.arange(side, device=patches.device) + 0.5) / side
    bump = (torch.pi * places).sin().square().to(patches)
    return bump.outer(bump) / bump.sum() ** 2


def _mean_colors(patches: Tensor) -> Tensor:
    """(N, C, side, side) -> (N, C)."""
    return (patches * _window(patches)).sum((2, 3))


def _compared(patches: Tensor) -> Tensor:
    """(N, C, side, side) patches, in the form whose distances count."""
    lowered = patches - _IGNORED_MEAN * _mean_colors(patches)[..., None, None]
    return lowered * _window(patches).sqrt()


def _kernels(compared: Tensor) -> Tensor:
    """Kernels whose product with a plain patch equals that of `compared` with its compared form."""
    window = _window(compared)
    weighted = compared * window.sqrt()
    return weighted - _IGNORED_MEAN * window * weighted.sum((2, 3), keepdim=True)


def _spread_out(points: Tensor, count: int, random: Random) -> Tensor:
    """Up to `count` distinct ones of the (N, D) points, by Arthur and Vassilvitskii's k-means++."""
    points = random.subset(points, _LEAST_PATCHES)
    chosen = [points[int(random.integers(len(points)))]]
    distances = (points - chosen[0]).square().sum(1)
    negligible = 1e-6 * distances.max()
    while len(chosen) < count and distances.max() > negligible:
        running = distances.cumsum(0)
        drawn = int((running < random.uniform() * running[-1]).sum())
        chosen.append(points[drawn])
        distances = distances.minimum((points - chosen[-1]).square().sum(1))
    return torch.stack(chosen)
