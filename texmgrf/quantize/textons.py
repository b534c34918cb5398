"""Texton labels, on which the layout field is learned.

A texton is the mean of a cluster of similar patches. An image is encoded on a coarse grid, each
site of which is labeled with the texton that is most like the patch of pixels around it.
"""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.clustering import cluster_means, k_means, nearest
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.support.errors import InputError, tensor_of_shape, whole_number
from texmgrf.support.modes import widened, without_autocast
from texmgrf.support.randomness import Random

SPAN = 3  # sites along a patch's side: it covers its own site and those around it
_MOST_SPACING = 64
# Patches are compared less this share of their mean color. With all of the mean left in, textons
# would tell shades apart and miss thin joints.
_IGNORED_MEAN = 0.7
_PATCH_VALUES = 2**22  # in all the patches that are clustered
_LEAST_PATCHES = 2000  # to ask for, however large they are; as many seed the clusters
_LEAST_PATCHES_EACH = 12  # with fewer, a texton would be nearly a copy
_K_MEANS_ROUNDS = 12
_NEGLIGIBLE_DISTANCE = 1e-6  # of the largest squared distance: closer points count as the same


class TextonQuantizer(Quantizer):
    """Maps images to texton labels on a coarse grid, and labels back to rough images.

    A site of the grid stands for a square of `spacing` pixels a side. Its label is that of the
    texton nearest to the patch around it. So `encode` turns (..., C, H, W) images into
    (..., H // spacing, W // spacing) labels, and refuses images of `spacing` pixels a side or
    less. A `default` model's texton quantizer is `model.layout_quantizer`, whose labels are sorted
    from dark to light.

    Args:
        patches: The (Q, C, 3 * spacing, 3 * spacing) textons, each the mean of many patches.

    Attributes:
        patches: The (Q, C, 3 * spacing, 3 * spacing) textons.
        spacing: The pixels from one site to the next.
        centers: The (Q, C) mean colors of the textons, weighted toward their middles.
        levels: The number of labels, Q.

    Example:
        >>> import torch
        >>> from texmgrf.quantize.textons import TextonQuantizer
        >>> dark_and_light = torch.stack([torch.zeros(1, 12, 12), torch.ones(1, 12, 12)])
        >>> quantizer = TextonQuantizer(dark_and_light)
        >>> quantizer.spacing
        4
        >>> labels = quantizer.encode(torch.ones(1, 8, 12))
        >>> labels.tolist()
        [[1, 1, 1], [1, 1, 1]]
        >>> quantizer.decode(labels).shape
        torch.Size([1, 8, 12])
    """

    def __init__(self, patches: Tensor) -> None:
        count, channels, side, _ = tensor_of_shape("patches", patches, None, None, None, None).shape
        spacing = whole_number("A texton's spacing", side // SPAN, 1, _MOST_SPACING)
        tensor_of_shape("patches", patches, count, channels, SPAN * spacing, SPAN * spacing)
        super().__init__(_mean_colors(patches.float()))
        self.patches = patches.float()
        self.spacing = spacing

    @classmethod
    def of(cls, patches: Tensor, most: int, random: Random) -> "TextonQuantizer | None":
        """Cluster (N, C, side, side) patches into up to `most` textons; None if they form one."""
        points = _comparable(patches).flatten(1)
        count = min(most, len(points) // _LEAST_PATCHES_EACH)
        seeds = _k_means_seeds(points, count, random)
        centers = k_means(points, seeds, _K_MEANS_ROUNDS)
        textons, _ = cluster_means(patches, nearest(points, centers), len(centers))
        if len(textons) < 2:
            return None
        brightness = _mean_colors(textons).sum(1)
        return cls(textons[brightness.argsort(stable=True)])

    def explained(self, patches: Tensor) -> float:
        """Return the share of the (N, C, side, side) patches' variance that the textons explain."""
        points = _comparable(patches).flatten(1)
        centers = _comparable(self.patches).flatten(1)
        owners = nearest(points, centers)
        unexplained = (points - centers[owners]).square().sum()
        variation = (points - points.mean(0)).square().sum()
        return float(1 - unexplained / variation)

    def nearest(self, images: Tensor) -> Tensor:
        """Return the (..., H // spacing, W // spacing) labels of (..., C, H, W) images.

        Where a patch reaches over the border, the image is mirrored.
        """
        if min(images.shape[-2:]) <= self.spacing:
            raise InputError(f"images are too small to label; give over {self.spacing} a side.")
        batch = widened(images).reshape(-1, *images.shape[-3:])
        middle = self.centers.mean(0)[:, None, None].to(batch)
        textons = _comparable(self.patches.to(batch) - middle)
        with without_autocast(images.device):
            padded = fn.pad(batch - middle, (self.spacing,) * 4, "reflect")
            products = fn.conv2d(padded, _kernels(textons), stride=self.spacing)
        # These are the squared distances, less the patch's own squared length.
        costs = textons.square().sum((1, 2, 3))[:, None, None] - 2 * products
        labels = costs.min(1).indices
        return labels.view(*images.shape[:-3], *labels.shape[1:])

    def decode(self, state: Tensor) -> Tensor:
        """Turn labels into rough images, by blending their overlapping textons.

        Args:
            state: (..., h, w) integer labels, from 0 to Q - 1.

        Returns:
            (..., C, h * spacing, w * spacing) floats, on the device of `state`.
        """
        labels = state.reshape(-1, *state.shape[-2:]).long()
        textons = self.patches.to(state.device)
        window = _window(textons)
        # An extra channel adds up the weights, to divide by.
        weighted = torch.cat([textons * window, window.expand_as(textons[:, :1])], 1)
        sums = _overlapped(weighted, labels)
        images = sums[:, :-1] / sums[:, -1:]
        return images.view(*state.shape[:-2], *images.shape[1:])


def most_patches(channels: int, spacing: int) -> int:
    """Return the number of patches to learn textons from."""
    values_each = channels * (SPAN * spacing) ** 2
    return max(_PATCH_VALUES // values_each, _LEAST_PATCHES)


def _overlapped(patches: Tensor, labels: Tensor) -> Tensor:
    """Add up the (Q, C, side, side) patches that (B, h, w) labels name, each around its site.

    The result is (B, C, h * spacing, w * spacing).
    """
    _, channels, side, _ = patches.shape
    spacing = side // SPAN
    batch, height, width = labels.shape
    # Each site's square takes one ninth of each of the nine patches that cover it.
    ninths = patches.unflatten(2, (SPAN, spacing)).unflatten(4, (SPAN, spacing))
    squares = patches.new_zeros(batch, height + 2, width + 2, channels, spacing, spacing)
    for dy in range(SPAN):
        for dx in range(SPAN):
            squares[:, dy : dy + height, dx : dx + width] += ninths[:, :, dy, :, dx][labels]
    inside = squares[:, 1:-1, 1:-1]
    in_reading_order = inside.permute(0, 3, 1, 4, 2, 5)  # (B, C, h, spacing, w, spacing)
    return in_reading_order.flatten(4).flatten(2, 3)


def _window(patches: Tensor) -> Tensor:
    """Return (side, side) Hann weights that sum to 1. Copies a third apart add up to a constant."""
    side = patches.shape[-1]
    places = (torch.arange(side, device=patches.device) + 0.5) / side
    bump = (torch.pi * places).sin().square().to(patches)
    return bump.outer(bump) / bump.sum() ** 2


def _mean_colors(patches: Tensor) -> Tensor:
    """Return the (N, C) means of (N, C, side, side) patches under the window."""
    return (patches * _window(patches)).sum((2, 3))


def _comparable(patches: Tensor) -> Tensor:
    """Put (N, C, side, side) patches in the form in which their distances are measured.

    They lose most of their mean color, and are weighted so that their middles count most.
    """
    lowered = patches - _IGNORED_MEAN * _mean_colors(patches)[..., None, None]
    return lowered * _window(patches).sqrt()


def _kernels(textons: Tensor) -> Tensor:
    """Apply the transpose of `_comparable` to textons that are already in that form.

    A kernel's product with a plain patch equals its texton's product with `_comparable(patch)`,
    so one convolution compares every patch of an image.
    """
    window = _window(textons)
    weighted = textons * window.sqrt()
    return weighted - _IGNORED_MEAN * window * weighted.sum((2, 3), keepdim=True)


def _k_means_seeds(points: Tensor, count: int, random: Random) -> Tensor:
    """Choose up to `count` distinct (N, D) points, by Arthur and Vassilvitskii's k-means++.

    Each is drawn in proportion to its squared distance from the nearest one chosen before.
    """
    points = random.subset(points, _LEAST_PATCHES)
    first = points[random.index(len(points))]
    seeds = [first]
    distances = (points - first).square().sum(1)
    negligible = _NEGLIGIBLE_DISTANCE * distances.max()
    while len(seeds) < count and distances.max() > negligible:
        cumulative = distances.cumsum(0)
        drawn = random.uniform() * cumulative[-1]
        seed = points[int((cumulative < drawn).sum())]
        seeds.append(seed)
        distances = distances.minimum((points - seed).square().sum(1))
    return torch.stack(seeds)
