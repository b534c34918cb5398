"""The lattice of a near-regular texture, from which synthesis starts as one crystal.

The clearest peaks of the autocorrelation are the candidates for the lattice's two steps. For each
pair of them, the image is folded into one mean cell. The pair whose cell explains the most of the
variance wins.
"""

import itertools
import math
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.resampling import sampled_around, turns, wrapped
from texmgrf.parts.base import Example, Part
from texmgrf.parts.statistics.gaussian import autocovariance
from texmgrf.support.errors import InputError, tensor_of_shape

_SEARCH_SIDE = 640  # the lattice is sought at the first octave with no more than this squared
_MOST_CELL_AREA = 2**26

# Finding peaks
_LEAST_LAG = 4
_PEAK_RADIUS = 2  # a peak is the highest correlation within so many pixels
_LEAST_CORRELATION = 0.2
_WAY_SAMPLES = 17  # of the correlation between offset zero and a peak
_WAY_SPAN = (0.1, 0.9)  # where they lie, as shares of the peak's offset
_MOST_CANDIDATES = 200
_LEAST_SEPARATION = 0.25  # from a clearer peak or its mirror image, as a share of that one's length
_MOST_PEAKS = 6  # every pair of them is tried

# Choosing a pair
_LEAST_SINE = 0.5  # of the angle between the two steps
_LEAST_SHARE = 0.35  # of the variance, explained by the mean cell
_CLEARLY_BETTER = 1.1  # a later pair has weaker peaks, and must explain so many times as much

# Folding
_MOST_PERIODS = 7  # across the area that is folded; farther out, a real lattice has drifted
_LEAST_RADIUS = 48  # of that area, in pixels
_MOST_CELL_SIDE = 96  # a larger cell is stored shrunk
_LEAST_PIXELS_A_BIN = 3
_NEIGHBOR_WEIGHT = 1e-3  # so slight that it matters only to an empty bin


class Tessellation(Part):
    """A lattice, and the tile that repeats on it.

    Attributes:
        basis: (2, 2). Its rows are the lattice's two steps, as (dy, dx) in pixels.
        cell: The (C, h, w) mean tile, less the mean color. Its axes run along the two steps.
    """

    name = "lattice"

    def __init__(self, basis: Tensor, cell: Tensor) -> None:
        super().__init__()
        self.basis = tensor_of_shape("basis", basis, 2, 2).float()
        self.cell = tensor_of_shape("cell", cell, None, None, None).float()
        if not 1 <= self.basis.det().abs() <= _MOST_CELL_AREA:
            raise InputError("basis does not span a cell.")

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> Self | None:
        octave = 0
        image, known = example.octaves[0]
        while known.numel() > _SEARCH_SIDE**2 and octave + 1 < len(example.octaves):
            octave += 1
            image, known = example.octaves[octave]
        most = 2 * _SEARCH_SIDE
        return cls.find(image[:, :most, :most], known[:most, :most], scale=2**octave)

    @classmethod
    def find(cls, image: Tensor, known: Tensor, scale: int) -> Self | None:
        """Find the lattice of a (C, H, W) image, or return None if it is not near-regular.

        `known` is its (H, W) usable pixels, and `scale` the factor by which it has been shrunk.
        """
        centered = (image - image[:, known].mean(1)[:, None, None]) * known
        best = None
        share_to_beat = _LEAST_SHARE
        for steps in itertools.combinations(_peaks(centered, known), 2):
            basis = torch.stack(steps)
            spans_a_cell = basis.det().abs() > _LEAST_SINE * basis.norm(dim=1).prod()
            if not spans_a_cell:
                continue
            cell, share = _folded(centered, known, basis)
            if cell is not None and share > share_to_beat:
                best = cls(basis * scale, cell)
                share_to_beat = share * _CLEARLY_BETTER
        return best

    def channel_counts(self) -> list[int]:
        return [len(self.cell)]

    def strain(self, size: tuple[int, int]) -> float:
        """Measure how far the lattice must bend to close around a torus of this size."""
        counts = self._cell_counts(size)
        gaps = (counts.round() - counts) @ self.basis  # in pixels, once down and once across
        return float((gaps / counts.new_tensor(size)[:, None]).norm())

    def render(self, size: tuple[int, int], phase: Tensor, closed: bool = True) -> Tensor:
        """Tile the cell over a zero-mean (1, C, H, W) image.

        Args:
            size: (H, W).
            phase: The (2,) shift along the two steps, in cells.
            closed: Whether to bend the lattice so that whole cells fit, and the image is periodic.
        """
        counts = self._cell_counts(size)
        if closed:
            counts = counts.round()
        positions = torch.stack(turns(size, self.cell.device), -1) @ counts
        rows, columns = (positions + phase).unbind(-1)
        return sampled_around(self.cell[None], rows, columns)

    def _cell_counts(self, size: tuple[int, int]) -> Tensor:
        """(2, 2): how many of each step lead down the image (row 0), and across it (row 1)."""
        return self.basis.new_tensor(size).diag() @ self.basis.inverse()


def _peaks(centered: Tensor, known: Tensor) -> list[Tensor]:
    """Find the (2,) offsets at which a (C, H, W) image most clearly repeats, clearest first."""
    height, width = known.shape
    lags = (height * 2 // 5, width * 2 // 5)
    if min(lags) < _LEAST_LAG:
        return []
    overlap = autocovariance(known.float()[None], 1, lags).clamp(min=1)
    covariance = autocovariance(centered, 1, lags) / overlap
    correlation = covariance / covariance[lags]

    middle = torch.tensor(lags, device=correlation.device)
    places = _local_maxima(correlation)
    overlap_shares = overlap[places.unbind(1)] / overlap[lags]
    scores = _prominences(correlation, places, middle) * overlap_shares.square()
    candidates = places[scores.argsort(descending=True)[:_MOST_CANDIDATES]]

    peaks: list[Tensor] = []
    for y, x in candidates.tolist():
        peak = _subpixel_shift(correlation, y, x) + middle.new_tensor([y, x]) - middle
        if all(_is_distinct(peak, clearer) for clearer in peaks):
            peaks.append(peak)
        if len(peaks) == _MOST_PEAKS:
            break
    return peaks


def _local_maxima(correlation: Tensor) -> Tensor:
    """Return the (N, 2) places of the high local maxima in a centered table."""
    side = 2 * _PEAK_RADIUS + 1
    highest_near = fn.max_pool2d(correlation[None], side, stride=1, padding=_PEAK_RADIUS)[0]
    is_peak = (correlation == highest_near) & (correlation > _LEAST_CORRELATION)
    # The table is symmetric, so only the offsets after zero, in reading order, are kept.
    middle_y, middle_x = (length // 2 for length in correlation.shape)
    is_peak[:middle_y] = False
    is_peak[middle_y, : middle_x + 1] = False
    # A peak needs neighbors on all sides.
    is_peak[-1] = False
    is_peak[:, [0, -1]] = False
    return is_peak.nonzero()


def _prominences(correlation: Tensor, places: Tensor, middle: Tensor) -> Tensor:
    """Measure how far each of the (N, 2) peaks stands above the way to it from the table's middle.

    A true repeat does stand above it. A ripple on the central lobe does not.
    """
    shares = torch.linspace(*_WAY_SPAN, _WAY_SAMPLES, device=correlation.device)
    ways = (shares[:, None, None] * (places - middle)).round().long() + middle
    way_heights = correlation[ways.unbind(2)].mean(0)
    return correlation[places.unbind(1)] - way_heights.clamp(min=0)


def _subpixel_shift(correlation: Tensor, y: int, x: int) -> Tensor:
    """Return the (2,) shift from a local maximum to the top of a parabola along each axis."""
    shifts = []
    for before, top, after in (correlation[y - 1 : y + 2, x], correlation[y, x - 1 : x + 2]):
        curvature = 2 * top - before - after
        shifts.append((after - before) / (2 * curvature).clamp(min=1e-6))
    return torch.stack(shifts).clamp(-0.5, 0.5)


def _is_distinct(peak: Tensor, clearer: Tensor) -> bool:
    distance = min((peak - clearer).norm(), (peak + clearer).norm())
    return bool(distance > _LEAST_SEPARATION * clearer.norm())


def _folded(centered: Tensor, known: Tensor, basis: Tensor) -> tuple[Tensor | None, float]:
    """Fold the few periods around the image's middle into one cell, whose pixels are the bins.

    Return the (C, h, w) mean cell, or None if there are too few pixels, and the share of the
    variance that it explains beyond chance.
    """
    step_lengths = basis.norm(dim=1)
    offsets = known.nonzero() - torch.tensor(known.shape, device=known.device) / 2
    radius = max(_MOST_PERIODS * float(step_lengths.max()) / 2, _LEAST_RADIUS)
    is_near = offsets.abs().amax(1) <= radius
    values = centered[:, known][:, is_near]

    height, width = (min(math.ceil(length), _MOST_CELL_SIDE) for length in step_lengths.tolist())
    sides = torch.tensor([height, width], device=known.device)
    within_cell = (offsets[is_near] @ basis.inverse() * sides).floor().long() % sides
    bins = within_cell[:, 0] * width + within_cell[:, 1]
    bin_count = height * width
    if len(bins) < _LEAST_PIXELS_A_BIN * bin_count:
        return None, 0.0

    sums = values.new_zeros(len(values), bin_count).index_add_(1, bins, values)
    sums = _with_neighbors(sums.view(-1, height, width))
    counts = _with_neighbors(bins.bincount(minlength=bin_count).view(1, height, width).float())
    cell = sums / counts.clamp(min=1e-9)
    unexplained = (values - cell.flatten(1)[:, bins]).square().sum() / (len(bins) - bin_count)
    variance = values.var(1).sum().clamp(min=1e-12)
    return cell, float(1 - unexplained / variance)


def _with_neighbors(bins: Tensor) -> Tensor:
    """Add a trace of its neighbors to each bin, so that one without pixels takes their mean."""
    return bins + _NEIGHBOR_WEIGHT * fn.avg_pool2d(wrapped(bins, (1, 1, 1, 1)), 3, stride=1)
