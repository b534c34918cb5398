"""The lattice of a near-regular texture, from which synthesis starts as one crystal."""

import itertools
import math
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.resampling import sampled_around, turns, wrapped
from texmgrf.parts.base import Example, Part
from texmgrf.parts.statistics.gaussian import autocovariance
from texmgrf.support.errors import InputError, shaped

_SIDE = 640  # the lattice is sought at the first octave that is no larger
_LEAST_SHARE = 0.35  # of the variance, explained by the mean cell
_MOST_PERIODS = 7  # farther out, a real lattice has drifted
_MOST_CELL_SIDE = 96  # a larger cell is stored shrunk
_PEAKS = 6  # every pair of them is tried


class Tessellation(Part):
    """The rows of the (2, 2) `basis` are the lattice's steps; `cell` is its (C, h, w) mean tile."""

    name = "lattice"

    def __init__(self, basis: Tensor, cell: Tensor) -> None:
        super().__init__()
        self.basis = shaped("basis", basis, 2, 2).float()
        self.cell = shaped("cell", cell, None, None, None).float()
        if not 1 <= self.basis.det().abs() <= 2**26:
            raise InputError("basis does not span a cell.")

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> Self | None:
        index = sum(known.numel() > _SIDE**2 for _, known in example.octaves[:-1])
        image, known = (x[..., : 2 * _SIDE, : 2 * _SIDE] for x in example.octaves[index])
        return cls.find(image, known, scale=2**index)

    def channel_counts(self) -> list[int]:
        return [len(self.cell)]

    @classmethod
    def find(cls, image: Tensor, known: Tensor, scale: int) -> Self | None:
        """From a (C, H, W) image that was shrunk by `scale`; None if it is not near-regular."""
        centered = (image - image[:, known].mean(1)[:, None, None]) * known
        best, most = None, _LEAST_SHARE
        for steps in itertools.combinations(_peaks(centered, known), 2):
            basis = torch.stack(steps)
            if basis.det().abs() > 0.5 * basis.norm(dim=1).prod():
                cell, share = _folded(centered, known, basis)
                if share > most:
                    # A later pair, of weaker peaks, has to be clearly better.
                    best, most = cls(basis * scale, cell), share * 1.1
        return best

    def _counts(self, size: tuple[int, int]) -> Tensor:
        """(2, 2): how many cells, in each lattice direction, go down and across the image."""
        return self.basis.new_tensor(size).diag() @ self.basis.inverse()

    def strain(self, size: tuple[int, int]) -> float:
        """How far the lattice must bend to close around a torus of this size."""
        counts = self._counts(size)
        return float(
            ((counts.round() - counts) @ self.basis / counts.new_tensor(size)[:, None]).norm()
        )

    def render(self, size: tuple[int, int], phase: Tensor, closed: bool = True) -> Tensor:
        """(1, C, H, W), zero-mean: cells shifted by the (2,) phase; if `closed`, whole ones."""
        counts = self._counts(size).round() if closed else self._counts(size)
        positions = torch.stack(turns(size, self.cell.device), -1) @ counts
        return sampled_around(self.cell[None], *(positions + phase).unbind(-1))


def _peaks(centered: Tensor, known: Tensor) -> list[Tensor]:
    """The (2,) offsets at which the image most clearly repeats, clearest first."""
    lags = known.shape[0] * 2 // 5, known.shape[1] * 2 // 5
    if min(lags) < 4:
        return []
    table = autocovariance(centered, 1, lags)
    overlap = autocovariance(known.float()[None], 1, lags).clamp(min=1)
    correlation = table / overlap / (table / overlap)[lags]
    is_peak = (correlation == fn.max_pool2d(correlation[None], 5, 1, 2)[0]) & (correlation > 0.2)
    is_peak[: lags[0]] = is_peak[lags[0], : lags[1] + 1] = is_peak[-1] = False
    is_peak[:, [0, -1]] = False
    places, center = is_peak.nonzero(), torch.tensor(lags, device=table.device)
    # A true repeat stands above the way to it. Ripples on the central lobe do not.
    way = torch.linspace(0.1, 0.9, 17, device=table.device)[:, None, None] * (places - center)
    dips = correlation[(way.round().long() + center).unbind(2)].mean(0)
    heights = correlation[places.unbind(1)]
    scores = (heights - dips.clamp(min=0)) * (overlap[places.unbind(1)] / overlap[lags]).square()
    peaks: list[Tensor] = []
    for y, x in places[scores.argsort(descending=True)[:200]].tolist():
        lines = correlation[y - 1 : y + 2, x], correlation[y, x - 1 : x + 2]
        shifts = [(c - a) / (2 * (2 * b - a - c)).clamp(min=1e-6) for a, b, c in lines]
        peak = torch.stack(shifts).clamp(-0.5, 0.5) + center.new_tensor([y, x]) - center
        if all(min((peak - p).norm(), (peak + p).norm()) > 0.25 * p.norm() for p in peaks):
            peaks.append(peak)
        if len(peaks) == _PEAKS:
            break
    return peaks


def _folded(centered: Tensor, known: Tensor, basis: Tensor) -> tuple[Tensor, float]:
    """The mean cell, and the share of the variance that it explains beyond chance.

    Only a few periods around the middle count: farther out, a real lattice has drifted.
    """
    lengths = basis.norm(dim=1)
    places = known.nonzero()
    offsets = places - torch.tensor(known.shape, device=known.device) / 2
    is_near = offsets.abs().amax(1) <= max(_MOST_PERIODS * float(lengths.max()) / 2, 48)
    values = centered[:, known][:, is_near]
    shape = [min(math.ceil(length), _MOST_CELL_SIDE) for length in lengths.tolist()]
    sides = places.new_tensor(shape)
    within = (offsets[is_near] @ basis.inverse() * sides).floor().long() % sides
    bins, count = within[:, 0] * shape[1] + within[:, 1], shape[0] * shape[1]
    if len(bins) < 3 * count:
        return values, 0.0
    sums = values.new_zeros(len(values), count).index_add_(1, bins, values).view(-1, *shape)
    counts = bins.bincount(minlength=count).view(1, *shape).float()
    # A bin that no pixel fell in takes the mean of those around it.
    sums, counts = (x + 1e-3 * fn.avg_pool2d(wrapped(x, (1,) * 4), 3, 1) for x in (sums, counts))
    cell = (sums / counts.clamp(min=1e-9)).flatten(1)
    left = (values - cell[:, bins]).square().sum() / (len(bins) - count)
    return cell.view(-1, *shape), float(1 - left / values.var(1).sum().clamp(min=1e-12))
