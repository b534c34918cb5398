"""The legend of a model of labels: which value and color each level of its field stands for."""

import colorsys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.palette import PALETTE_ENTRIES
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.support import limits
from texmgrf.support.errors import (
    InputError,
    instance,
    one_of,
    real_number,
    tensor_of_shape,
    whole_number,
)
from texmgrf.support.modes import widened

_INTEGER_TYPES = [f"{sign}int{bits}" for sign in ("u", "") for bits in (8, 16, 32, 64)]
_SAMPLE_TYPES = ["bool", *_INTEGER_TYPES, "float16", "float32", "float64"]
_BLOCK_SITES = 2**20  # looked up at a time, since an index takes eight bytes a site
_LEAST_CONTRAST = 0.1  # in some channel, between two colors that a person is to tell apart
_MOST_SHOWN_GRAYS = 4
_SHOWN_SATURATION = 0.75
_SHOWN_BRIGHTNESSES = (0.6, 1.0)  # of neighboring hues, by turns
_SHOWN_UNKNOWN = (0.75, 0.8, 0.95)


class Key(NamedTuple):
    """A legend's (Q,) labels, (Q, C) own samples and colors, and (N, 4) palette, as arrays."""

    labels: np.ndarray
    samples: np.ndarray
    colors: np.ndarray
    palette: np.ndarray | None


class Legend(Quantizer):
    """A quantizer whose levels 0 to Q - 1 are the labels of a source, in ascending order.

    Args:
        centers: The (Q, C) colors of the labels, as `read_image` gives them. No two are equal.
        labels: Their (Q,) int64 values, or their indices in the palette. Colors, and floats that
            are not whole, are numbered from 0.
        samples: What the source stores for each label, if that is not the label itself: a float,
            or three channels.
        sample_type: The name of the source's NumPy type.
        palette: The source's whole palette, as (N, 4) uint8 colors with their alpha.
        voxel_size: The (depth, height, width) of a voxel, if the source stated a size.
        unit: The unit of that size, as ImageJ names it.

    Example:
        >>> import torch
        >>> from texmgrf.labels.legend import Legend
        >>> legend = Legend(torch.tensor([[0.0], [1.0]]), torch.tensor([0, 255]))
        >>> legend.labels_of(torch.tensor([[1, 0]])).tolist()
        [[255, 0]]
    """

    def __init__(
        self,
        centers: Tensor,
        labels: Tensor,
        samples: Sequence[Sequence[float]] | None = None,
        sample_type: str = "int64",
        palette: Tensor | None = None,
        voxel_size: Sequence[float] | None = None,
        unit: str = "",
    ) -> None:
        super().__init__(centers)
        whole_number("The number of labels", self.levels, 2, limits.LABELS)
        self.labels = tensor_of_shape("labels", labels, self.levels).long()
        if not (self.labels[1:] > self.labels[:-1]).all():
            raise InputError(f"labels are {labels.tolist()}; give them in ascending order.")
        self.sample_type = one_of("sample_type", sample_type, _SAMPLE_TYPES)
        self.samples = None if samples is None else [list(sample) for sample in samples]
        if self.own_samples().shape not in ((self.levels, 1), (self.levels, 3)):
            raise InputError("samples do not fit the labels; give 1 or 3 numbers for each.")
        self.palette = None if palette is None else self._checked_palette(palette)
        self.voxel_size = None if voxel_size is None else _checked_size(voxel_size)
        self.unit = instance("unit", unit, str)

    def _checked_palette(self, palette: Tensor) -> Tensor:
        entries = len(tensor_of_shape("palette", palette, None, 4))
        whole_number("The length of the palette", entries, 2, PALETTE_ENTRIES)
        for label in self.labels.tolist():
            whole_number("An index of the palette", label, 0, entries - 1)
        return palette.to(torch.uint8)

    def own_samples(self) -> np.ndarray:
        """Return what the source stores for each level, as (Q, 1) or (Q, 3) of its own type."""
        if self.samples is None:
            return self.labels.cpu().numpy().astype(self.sample_type)[:, None]
        return np.array(self.samples, self.sample_type)

    def nearest(self, images: Tensor) -> Tensor:
        """Return the (..., H, W) levels whose colors are nearest to (..., C, H, W) images."""
        # Differences stay exact for colors one 16-bit step apart, as products would not.
        images = widened(images)
        least = torch.full_like(images[..., 0, :, :], torch.inf)
        levels = torch.zeros_like(least, dtype=torch.long)
        for level, center in enumerate(self.centers.to(images)):
            distances = (images - center[:, None, None]).square().sum(-3)
            levels = levels.masked_fill(distances < least, level)
            least = least.minimum(distances)
        return levels

    def labels_of(self, levels: Tensor) -> Tensor:
        """Turn levels into the source's own labels.

        Args:
            levels: Integers of any shape, from 0 to Q - 1.

        Returns:
            int64 labels of that shape, on that device.
        """
        table = self.labels.to(levels.device)
        labels = table.new_empty(levels.shape)
        blocks = levels.reshape(-1).split(_BLOCK_SITES)
        for block, result in zip(blocks, labels.view(-1).split(_BLOCK_SITES), strict=True):
            result.copy_(table[block.long()])
        return labels

    def key(self) -> Key:
        """Return the arrays by which images and points are matched to the labels."""
        return Key(
            labels=self.labels.cpu().numpy(),
            samples=self.own_samples(),
            colors=self.centers.cpu().numpy(),
            palette=None if self.palette is None else self.palette.cpu().numpy(),
        )

    def shown(self, levels: Tensor) -> Tensor:
        """Paint levels in colors that a person can tell apart: their own, if those will do.

        Args:
            levels: (..., H, W) integers from 0 to Q, where Q is a site without a label.

        Returns:
            (..., 3, H, W) floats in [0, 1], on the device of `levels`.
        """
        colors = self.centers.cpu().expand(-1, 3).clamp(0, 1)
        if torch.pdist(colors, torch.inf).min() < _LEAST_CONTRAST:
            colors = _clear_colors(self.levels)
        colors = torch.cat([colors, colors.new_tensor([_SHOWN_UNKNOWN])])
        return colors.to(levels.device)[levels.long()].movedim(-1, -3)


def _checked_size(voxel_size: Sequence[float]) -> list[float]:
    sides = [real_number("voxel_size", side, 0) for side in voxel_size]
    if len(sides) != 3 or min(sides) == 0:
        raise InputError(f"voxel_size is {sides}; give a depth, height and width above 0.")
    return sides


def _clear_colors(count: int) -> Tensor:
    """(count, 3) evenly spaced grays or, if those would be too close, hues."""
    if count <= _MOST_SHOWN_GRAYS:
        return torch.linspace(0, 1, count)[:, None].expand(-1, 3)
    colors = [
        colorsys.hsv_to_rgb(level / count, _SHOWN_SATURATION, _SHOWN_BRIGHTNESSES[level % 2])
        for level in range(count)
    ]
    return torch.tensor(colors)
