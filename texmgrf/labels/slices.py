"""The slices that a field of labels learns from, at each octave."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature
from texmgrf.features.cooccurrence import Cooccurrence
from texmgrf.labels.octaves import coarsened, fractions_of
from texmgrf.labels.variation import measured_variances
from texmgrf.learning.data import TrainingLevels
from texmgrf.ops.patches import MOST_PIXELS, cut, window_grid
from texmgrf.ops.rows import in_a_row
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.errors import InputError
from texmgrf.support.randomness import Random

MOST_OCTAVES = 6
_LEAST_SIDE = 24  # of the slices at the coarsest octave
_LEAST_THIN_SIDE = 8  # of the other planes' slices then, as those across a thin scan are
_LEAST_SIDE_A_LABEL = 4  # on less, the tables of many labels learn the source by heart
_LEAST_LIKENESS = 0.5  # of an octave's neighbors, for it to have a coarser one
_MOST_PIECE_SIDE = 256
_LEAST_KNOWN_SHARE = 0.7  # of a piece that is kept, relative to the fullest piece's
_NEIGHBORS = ((0, 1), (1, 0), (1, 1), (1, -1))  # two along the axes, and then two diagonal ones
_TINY = 1e-9


class OctaveSlices:
    """The slices of one plane at one octave.

    Args:
        slices: Their (H, W) levels at full size, with Q where a pixel is unknown.
        fractions: The (Q,) fractions at full size.
        octave: How often they are halved.

    Attributes:
        grids: For each slice, its (P, h, w) levels on P shifted grids.
        borders: (Q,) for each label, the share of all pairs of neighbors that are it and another.
        side: The shorter side of the largest slice.
        likeness: How alike neighbors are: 1 if always, and 0 if no more than by chance.
        anisotropy: How many times more often the label changes in one direction than across it.
    """

    def __init__(self, slices: Sequence[Tensor], fractions: Tensor, octave: int) -> None:
        self.levels = len(fractions)
        self._octave = octave
        large_enough = [state for state in slices if min(state.shape) >= 2**octave]
        self.grids = [coarsened(state, fractions, octave) for state in large_enough]
        self.side = max(min(grids.shape[1:]) for grids in self.grids)

        neighbors = [Cooccurrence(self.levels, [offset]) for offset in _NEIGHBORS]
        pairs = self.frequencies(neighbors).view(-1, self.levels, self.levels).cpu()
        if octave == 0 and not pairs[:2].flatten(1).any(1).all():
            raise InputError("No two usable pixels of the slices touch; exclude fewer of them.")
        unlike = (pairs + pairs.mT) / 2 * (1 - torch.eye(self.levels))
        self.borders = unlike[:2].mean(0).sum(1)
        unlike_by_chance = 1 - float(fractions_of(self.grids, self.levels).square().sum())
        self.likeness = 1 - float(self.borders.sum()) / max(unlike_by_chance, _TINY)
        changes = unlike.sum((1, 2)).view(2, 2).clamp(min=_TINY)
        self.anisotropy = float((changes.amax(1) / changes.amin(1)).max())

    def frequencies(self, features: Sequence[Feature], mirrored: bool = False) -> Tensor:
        """The (total bins,) frequencies in all slices; if `mirrored`, in all eight positions."""
        histograms = Histograms(features)
        total = torch.zeros(histograms.total_bins, device=self.grids[0].device)
        for grids in self.grids:
            known_sites = (grids < self.levels).sum((1, 2)).float()
            positions = _eight_positions(grids) if mirrored else [grids]
            for position in positions:
                total += known_sites @ histograms(position)
        return histograms.normalized(total)

    def variances(self) -> Tensor | None:
        """At the finest octave, how much the fractions vary between pieces."""
        if self._octave:
            return None
        slices = [grids[0] for grids in self.grids]
        return measured_variances(slices, fractions_of(slices, self.levels))

    def training_levels(self, random: Random) -> TrainingLevels:
        """Pieces of the slices that all have one size, and the same side by side."""
        largest = max(self.grids, key=lambda grids: min(grids.shape[1:]))
        height, width = (min(side, _MOST_PIECE_SIDE) for side in largest.shape[1:])
        pieces = torch.cat([self._pieces_of(grids, height, width) for grids in self.grids])
        known_sites = (pieces < self.levels).sum((1, 2))
        pieces = pieces[known_sites >= _LEAST_KNOWN_SHARE * known_sites.max()]
        pieces = random.subset(pieces, MOST_PIXELS // (height * width))
        return TrainingLevels(self.levels, in_a_row(pieces.unbind(), self.levels), pieces)

    def _pieces_of(self, grids: Tensor, height: int, width: int) -> Tensor:
        lacking_rows = max(height - grids.shape[1], 0)
        lacking_columns = max(width - grids.shape[2], 0)
        grids = fn.pad(grids, (0, lacking_columns, 0, lacking_rows), value=self.levels)
        corners = window_grid(grids.shape, height, width, stride=max(height, width))
        return cut(grids, corners, height, width).flatten(0, 1)


def _eight_positions(grids: Tensor) -> list[Tensor]:
    """(P, h, w) grids, mirrored and transposed in every way."""
    flips: list[list[int]] = [[], [1], [2], [1, 2]]
    return [turned.flip(axes) for turned in (grids, grids.mT) for axes in flips]


def octaves_of(
    planes: Sequence[Sequence[Tensor]], fractions: Tensor, count: int
) -> list[list[OctaveSlices]]:
    """The slices of each plane at each octave, from the finest.

    There are `count` octaves if the slices are large enough. For 0, they go on until the structure
    is about as fine as the grid.
    """
    least_side = max(_LEAST_SIDE, _LEAST_SIDE_A_LABEL * len(fractions))
    octaves: list[list[OctaveSlices]] = []
    for octave in range(count or MOST_OCTAVES):
        coarsest = [OctaveSlices(slices, fractions, octave) for slices in planes]
        octaves.append(coarsest)
        sides = [own.side for own in coarsest]
        is_too_small = max(sides) < 2 * least_side or min(sides) < 2 * _LEAST_THIN_SIDE
        is_fine_enough = max(own.likeness for own in coarsest) < _LEAST_LIKENESS
        if is_too_small or (is_fine_enough and not count):
            break
    return octaves
