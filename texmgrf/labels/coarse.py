"""Turning a coarse scan, gray or segmented, into the labels' shares of each of its voxels.

The model says how such shares are distributed. A gray is taken for the mean of the labels' own
grays, by their shares, with noise. A segmented voxel has the label that fills most of it.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.io.convert import ImageLike
from texmgrf.labels.files.counting import distinct
from texmgrf.labels.files.grids import read_grid
from texmgrf.labels.files.matching import given_levels
from texmgrf.labels.legend import Legend
from texmgrf.labels.soft import Soft
from texmgrf.labels.tilting import rescaled
from texmgrf.labels.variation import Variation
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

_DRAWS = 1000  # of a voxel's shares, which stand for their distribution
_GRAY_BINS = 128
_OUTLIER_SHARE = 0.0005  # of the voxels, at each end of the grays
_ROUNDS = 40  # of expectation and maximization
_MOST_LABELS_IN_ANY_ORDER = 4  # more are tried only in ascending and in descending order
# Gains in log-likelihood a voxel, over the order in which higher labels are brighter.
_DOUBTFUL_GAIN = 0.02
_CLEAR_GAIN = 0.04
_LEAST_RESOLVED_VARIANCE = 0.4  # relative; with less, too few voxels are pure to show the grays
_NEIGHBOR_SHARE = 0.12  # that a segmented voxel takes from each side, along each axis
_MAJORITY = 0.6  # of a segmented voxel, that its label is pushed to
_TINY = 1e-12


class CoarseScan(NamedTuple):
    """A coarse scan on the CPU.

    Attributes:
        values: Its (*cells,) float grays with NaN at the voids, or its uint8 levels with Q there.
        labels: The model's Q labels.
        grays: Their (Q,) grays, if the user has given them.
    """

    values: Tensor
    labels: list[int]
    grays: Tensor | None = None


def read_coarse(
    source: ImageLike, legend: Legend, sides: Sequence[int], grays: Tensor | None
) -> CoarseScan:
    """Read the coarse scan of a result that has these sides. It is gray if it has many values."""
    sites = read_grid(source, "coarse").sites
    samples, known = sites.colors(), sites.known
    cells = known.shape
    if len(cells) != len(sides) or any(map(int.__gt__, cells, sides)):
        raise InputError(
            f"coarse is {'x'.join(map(str, cells))}, and size is {'x'.join(map(str, sides))}; give "
            "a size with as many sides, of which none is shorter, such as four times the scan's."
        )
    if not known.any():
        raise InputError("coarse has only voids; give a scan, or leave it out.")

    labels = legend.labels.tolist()
    few_values = distinct(samples, known)
    if grays is None and few_values is not None and len(few_values[0]) <= legend.levels:
        return CoarseScan(given_levels(source, legend, "coarse").cpu().view(cells), labels)
    if (samples != samples[..., :1])[known].any():
        raise InputError("coarse is in color; give it in gray, or segmented into the labels.")
    values = np.where(known, samples[..., 0], np.nan).astype(np.float32)
    if np.nanmin(values) == np.nanmax(values):
        raise InputError("coarse has only one gray; give a scan, or give fractions in its place.")
    return CoarseScan(torch.from_numpy(values).view(cells), labels, grays)


def soft_of_scan(
    scan: CoarseScan, size: Sequence[int], fractions: Tensor, variation: Variation
) -> Soft:
    """The soft data that a scan gives, on the device of `fractions`.

    Args:
        scan: The scan.
        size: That of the result.
        fractions: The (Q,) fractions that the scan is expected to have.
        variation: How much the material varies.
    """
    voxel = [side / count for side, count in zip(size, scan.values.shape, strict=True)]
    draws = variation.draws(fractions, voxel, _DRAWS, seed=0)
    if scan.values.is_floating_point():
        is_resolved = variation.overall(voxel) >= _LEAST_RESOLVED_VARIANCE
        shares, grays = (x.to(fractions) for x in _of_gray(scan, draws.double(), is_resolved))
        return Soft.of(shares, size, variation)._replace(grays=grays)
    levels = len(fractions)
    one_hot = fn.one_hot(scan.values.long(), levels + 1)[..., :levels].float()
    soft = Soft.of(_of_segmented(one_hot, draws).to(fractions), size, variation)
    return soft.with_least(_MAJORITY * one_hot.to(fractions), size, variation)


def _of_segmented(shares: Tensor, draws: Tensor) -> Tensor:
    """Blur one-hot shares a little, and give back what a majority takes from the scarcer labels."""
    count = draws.shape[1]
    is_known = shares.sum(-1, keepdim=True) > 0
    found = shares.flatten(0, -2).sum(0) / is_known.sum()
    for axis in range(shares.ndim - 1):
        places = torch.arange(shares.shape[axis], device="cpu")
        before, after = (places - 1).clamp(min=0), (places + 1).clamp(max=len(places) - 1)
        neighbors = (shares.index_select(axis, before) + shares.index_select(axis, after)) / 2
        shares = shares.lerp(neighbors, 2 * _NEIGHBOR_SHARE)
    shares = (shares / shares.sum(-1, keepdim=True)).where(is_known, torch.nan)

    wins = fn.one_hot(draws.argmax(1), count).float()
    by_winner = fn.normalize(wins.T @ draws + _TINY * torch.eye(count), p=1, dim=1)
    return rescaled(shares, found @ by_winner)


class _Mixing(NamedTuple):
    """How the grays of a histogram come about."""

    grays: Tensor  # (Q,) of the pure labels
    shares: Tensor  # (bins, Q) to be expected at each gray
    likelihood: float  # the mean logarithm


def _of_gray(scan: CoarseScan, draws: Tensor, is_resolved: bool) -> tuple[Tensor, Tensor]:
    """The (*cells, Q) shares to be expected of the grays, and the (Q,) grays of the labels."""
    is_void = scan.values.isnan()
    values = scan.values[~is_void].numpy()
    low, high = np.quantile(values, [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE])
    if low == high:
        low, high = values.min(), values.max()
    places = (scan.values.nan_to_num(low) - low) * ((_GRAY_BINS - 1) / (high - low))
    bins = places.round().clamp(0, _GRAY_BINS - 1).long()
    histogram = bins[~is_void].bincount(minlength=_GRAY_BINS).double() / len(values)
    centers = torch.linspace(low, high, _GRAY_BINS, dtype=torch.float64, device="cpu")

    if scan.grays is not None:
        mixing = _mixing(centers, histogram, draws, scan.grays.double(), ("fractions",))
    else:
        mixing = _likeliest_order(centers, histogram, draws)
        if is_resolved:
            mixing = _mixing(centers, histogram, draws, mixing.grays, ("grays", "fractions"))
        by_label = zip(scan.labels, mixing.grays.tolist(), strict=True)
        found = ", ".join(f"{label}: {gray:.4g}" for label, gray in by_label)
        log.info("The labels' grays in coarse seem to be {%s}; grays sets others.", found)
    return mixing.shares.float()[bins].masked_fill_(is_void[..., None], torch.nan), mixing.grays


def _likeliest_order(centers: Tensor, histogram: Tensor, draws: Tensor) -> _Mixing:
    """Higher labels are the brighter ones, unless their fractions clearly say otherwise."""
    fractions = draws.mean(0)
    ascending = tuple(range(len(fractions)))
    orders = [ascending, ascending[::-1]]
    if len(fractions) <= _MOST_LABELS_IN_ANY_ORDER:
        orders = list(itertools.permutations(ascending))
    mixings = []
    for order in map(list, orders):
        middles = fractions[order].cumsum(0) - fractions[order] / 2
        grays = torch.empty_like(fractions)
        grays[order] = centers[torch.searchsorted(histogram.cumsum(0)[:-1], middles)]
        grays[order] += (centers[1] - centers[0]) * torch.tensor(ascending)  # so that none tie
        mixings.append(_mixing(centers, histogram, draws, grays, ("grays",)))

    best = max(mixings, key=lambda mixing: mixing.likelihood)
    gain = best.likelihood - mixings[0].likelihood
    if _DOUBTFUL_GAIN < gain < _CLEAR_GAIN:
        raise InputError(
            "It is not clear which label has which gray in coarse; give each label's gray as "
            "grays, such as {0: 200, 1: 40}, or segment the scan."
        )
    return best if gain > _DOUBTFUL_GAIN else mixings[0]


def _mixing(
    centers: Tensor, histogram: Tensor, draws: Tensor, grays: Tensor, unknowns: Sequence[str]
) -> _Mixing:
    """Fit the noise of a histogram, and the `unknowns` among "grays" and "fractions".

    Args:
        centers: The (bins,) grays of the histogram.
        histogram: Its (bins,) frequencies.
        draws: (N, Q) shares of voxels, which are equally likely at the model's fractions.
        grays: The (Q,) grays to start from.
        unknowns: What else may change.
    """
    least_variance = (centers[1] - centers[0]) ** 2
    variance = (centers[-1] - centers[0]) ** 2 / 100
    tilts = torch.zeros_like(grays)
    for _ in range(_ROUNDS):
        log_chances = (draws @ tilts).log_softmax(0)
        misfits = (centers[:, None] - draws @ grays).square()
        log_joint = log_chances - misfits / (2 * variance) - variance.log() / 2
        posterior = log_joint.softmax(1)
        weights = histogram[:, None] * posterior
        variance = (weights * misfits).sum().clamp(min=least_variance)
        if "grays" in unknowns:
            products = (draws.T * weights.sum(0)) @ draws
            grays = products.pinverse() @ (centers @ weights @ draws)
        if "fractions" in unknowns:
            found, expected = weights.sum(0) @ draws, log_chances.exp() @ draws
            tilts += ((found + _TINY) / (expected + _TINY)).log()
    return _Mixing(grays, posterior @ draws, float(histogram @ log_joint.logsumexp(1)))
