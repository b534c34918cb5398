"""How much the fractions vary between pieces of a material, by the size of the pieces.

A label's relative variance is that of its share of a piece, over that of a single site. It falls
from 1, and for large pieces as one over their volume.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from texmgrf.support import limits

DOUBLINGS = limits.SYNTHESIS_SIDE.bit_length()  # a table has the sides 1, 2, 4 and so on
_LEAST_PIECES = 12  # of one size, for their variance to be measured
_LEAST_VARIANCE = 1e-12
_MOST_VARIANCE = 0.999


def measured_variances(slices: Sequence[Tensor], fractions: Tensor) -> Tensor:
    """The (DOUBLINGS, DOUBLINGS, Q) relative variances in rectangles of 2^i by 2^j pixels.

    Args:
        slices: (H, W) levels, with Q where a pixel is unknown.
        fractions: Their (Q,) fractions.
    """
    levels = len(fractions)
    squares = fractions.new_zeros(DOUBLINGS, DOUBLINGS, levels)
    pieces = torch.zeros_like(squares)
    for _, of_one_size in itertools.groupby(slices, key=lambda state: state.shape):
        stack = torch.stack(list(of_one_size))
        for level in range(levels):
            excess = ((stack == level).float() - fractions[level]).where(stack < levels, torch.nan)
            _add_rectangles(excess, squares[..., level], pieces[..., level])

    of_a_site = (fractions * (1 - fractions)).clamp(min=_LEAST_VARIANCE)
    table = (squares / pieces.clamp(min=1) / of_a_site).cpu()
    table[0, 0] = 1
    for i, j in (pieces[..., 0].cpu() < _LEAST_PIECES).nonzero().tolist():
        halves = [table[half] for half in ((i - 1, j), (i, j - 1)) if min(half) >= 0]
        table[i, j] = torch.stack(halves).mean(0) / 2
    return table.clamp(_LEAST_VARIANCE, 1).to(fractions.device)


def _add_rectangles(excess: Tensor, squares: Tensor, pieces: Tensor) -> None:
    """Add the squared means of the known rectangles of (N, H, W) values, and their number."""
    for i in range(min(excess.shape[1].bit_length(), DOUBLINGS)):
        excess = means = _halved(excess, 1) if i else excess
        for j in range(min(excess.shape[2].bit_length(), DOUBLINGS)):
            means = _halved(means, 2) if j else means
            squares[i, j] += means.square().nansum()
            pieces[i, j] += means.numel() - means.isnan().count_nonzero()


def _halved(values: Tensor, axis: int) -> Tensor:
    first, second = values.unfold(axis, 2, 2).unbind(-1)
    return (first + second) / 2


def markov_variances(fractions: Tensor, borders: Sequence[float]) -> Tensor:
    """The same table for labels that change at random along each line, with (Q,) `borders`."""
    fractions = fractions.cpu()
    rates = torch.tensor(borders) / (fractions * (1 - fractions)).clamp(min=_LEAST_VARIANCE)
    lengths = 2.0 ** torch.arange(DOUBLINGS)[:, None]
    of_lines = 1 / (1 + (lengths - 1) * rates / 2)
    return of_lines[:, None] * of_lines


class Variation:
    """The relative variances in the pieces of an image or a volume. All is on the CPU.

    Args:
        tables: As `measured_variances` gives them: for an image one, and for a volume those of
            the planes xy, xz and yz.
        fractions: The material's (Q,) fractions.
    """

    def __init__(self, tables: Sequence[Tensor], fractions: Tensor) -> None:
        self._logarithms = [table.cpu().log() for table in tables]
        self._weights = (fractions * (1 - fractions)).cpu()

    def by_label(self, sides: Sequence[float]) -> Tensor:
        """The (Q,) relative variances in boxes of these sides."""
        if len(sides) == 2:
            return _looked_up(self._logarithms[0], *sides).exp()
        # Each side is in two of the three faces. This is exact if correlations factor by axis.
        depth, height, width = sides
        faces = [(height, width), (depth, width), (depth, height)]
        by_face = [_looked_up(x, *face) for x, face in zip(self._logarithms, faces, strict=True)]
        return (torch.stack(by_face).sum(0) / 2).exp()

    def overall(self, sides: Sequence[float]) -> float:
        """The relative variance of all labels together."""
        return float(self.by_label(sides) @ self._weights / self._weights.sum())

    def draws(self, fractions: Tensor, sides: Sequence[float], count: int, seed: int) -> Tensor:
        """The (count, Q) shares of random boxes of a material with (Q,) fractions.

        If all labels vary alike, this is the Dirichlet distribution with their mean and variance.
        """
        concentrations = 1 / self.by_label(sides).clamp(max=_MOST_VARIANCE).numpy() - 1
        shapes = np.maximum(fractions.cpu().numpy() * concentrations, _LEAST_VARIANCE)
        random = np.random.default_rng(seed)
        # A gamma variate of a small shape underflows, so it is drawn as its logarithm.
        size = (count, len(shapes))
        logarithms = np.log(random.gamma(shapes + 1, size=size) / concentrations)
        logarithms -= random.exponential(size=size) / shapes
        return torch.from_numpy(logarithms).softmax(1).float()


def _looked_up(table: Tensor, height: float, width: float) -> Tensor:
    """Interpolate a table between its sides."""
    for side in (height, width):
        place = min(math.log2(max(side, 1)), DOUBLINGS - 1)
        below = min(int(place), DOUBLINGS - 2)
        table = table[below].lerp(table[below + 1], place - below)
    return table
