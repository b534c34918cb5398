"""What clean images say of the cues: which differences are usual, and how far each cue strays."""

import math
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.inspection.cues import (
    CUES,
    DESCRIPTOR_MAPS,
    DESCRIPTOR_VALUES,
    HUES,
    OVERALL_VALUES,
    Measures,
    cue_maps,
    measure,
)
from texmgrf.inspection.grids import Masked
from texmgrf.inspection.views import PATCH_RADIUS, PATCH_SIDE, PATCH_VALUES, VIEWS, views_of
from texmgrf.io.examples import ExampleImage
from texmgrf.ops.patches import eigenpairs
from texmgrf.ops.smoothing import blurred
from texmgrf.support.errors import tensor_of_shape
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

_PATCHES = 20_000  # for each view's covariance of 25 values
_LEAST_POINTS_PER_AXIS = 4  # fewer points tell only their size, and not a covariance
_RIDGE = 1e-3  # of the mean variance: added to each variance before whitening
_DESCRIPTOR_NOISE_VARIANCE = 1e-4
_HUE_NOISE = 0.004  # a deviation, in log units: what a codec adds to a blurred hue
_TAIL = 0.999  # a cue's unit is this quantile on clean images, so that an unsteady cue counts less
_LEAST_UNIT = 1.0  # twice the median; even a spotless source may not make a cue touchier
_FINEST_CUES = [0, VIEWS, VIEWS + 1]  # the finest octave's patches, and its two descriptor maps
_FINEST_WEIGHT = 2  # they count double, since good parts differ least in them
_SCORE_BLUR = 1.0  # a deviation, in cells


class Reference(Stored):
    """The statistics of clean images, by which another image is scored.

    Args:
        filters: The (VIEWS, 25, 25) matrices that whiten each view's patches.
        whitenings: The (DESCRIPTOR_MAPS, 26, 26) matrices that whiten the descriptors.
        hue_axes: The (2, 2) matrix that whitens the hues.
        units: The (CUES,) values that each cue seldom exceeds on clean images.
        overall: The median of the clean images' `Measures.overall`.
    """

    def __init__(
        self, filters: Tensor, whitenings: Tensor, hue_axes: Tensor, units: Tensor, overall: Tensor
    ) -> None:
        super().__init__()
        self.filters = tensor_of_shape(
            "filters", filters, VIEWS, PATCH_VALUES, PATCH_VALUES
        ).float()
        self.whitenings = tensor_of_shape(
            "whitenings", whitenings, DESCRIPTOR_MAPS, DESCRIPTOR_VALUES, DESCRIPTOR_VALUES
        ).float()
        self.hue_axes = tensor_of_shape("hue_axes", hue_axes, HUES, HUES).float()
        self.units = tensor_of_shape("units", units, CUES).float().clamp(min=_LEAST_UNIT)
        self.overall = tensor_of_shape("overall", overall, OVERALL_VALUES).float()

    @classmethod
    def of(cls, shots: Sequence[ExampleImage], random: Random) -> Self:
        """Learn from a few clean images, whose measures must all fit in memory together."""
        filters = _patch_filters(shots, random)
        measured = [measure(shot.image, shot.known, filters) for shot in shots]
        whitenings = _descriptor_whitenings(measured)
        hues = torch.cat([measures.hues.points() for measures in measured])
        hue_axes = _whitening(hues, _HUE_NOISE**2)
        units = _cue_units(measured, whitenings, hue_axes)
        overalls = torch.stack([measures.overall for measures in measured])
        overall = overalls.nanmedian(0).values.nan_to_num()
        return cls(filters, whitenings, hue_axes, units, overall)

    def forward(self, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        """Measure a (C, H, W) image with (H, W) usable pixels.

        Returns:
            The (CUES, h, w) cues by cell. Then the image's unlikeness: one number for how far it
            is from the clean ones as a whole.
        """
        measures = measure(image, known, self.filters)
        changes = measures.overall - self.overall
        texture_change = changes[:-HUES].square().nanmean().nan_to_num().sqrt()
        hue_change = changes[-HUES:].norm()
        cues = cue_maps(measures, self.whitenings, self.hue_axes)
        return cues, torch.maximum(texture_change, hue_change)

    def scores(self, cues: Tensor) -> Tensor:
        """Return the (h, w) root mean squares of (CUES, h, w) cues in their units."""
        cues = cues.clone()
        cues[_FINEST_CUES] *= _FINEST_WEIGHT
        cues.div_(self.units[:, None, None]).clamp_(min=0)
        return blurred(cues.square_().mean(0).sqrt_(), _SCORE_BLUR)


def _patch_filters(shots: Sequence[ExampleImage], random: Random) -> Tensor:
    patches_by_view: list[list[Tensor]] = [[] for _ in range(VIEWS)]
    for shot in shots:
        views, _ = views_of(shot.image, shot.known)
        for patches, view in zip(patches_by_view, views, strict=True):
            patches.append(_sample_patches(view, _PATCHES // len(shots), random))
    return torch.stack([_whitening(torch.cat(patches)) for patches in patches_by_view])


def _sample_patches(view: Masked, most: int, random: Random) -> Tensor:
    """Draw up to (most, 25) of a view's wholly known patches."""
    rows, columns = random.subset(view.known[0].nonzero(), most).T
    padded = fn.pad(view.values[0], (PATCH_RADIUS,) * 4)
    all_patches = padded.unfold(0, PATCH_SIDE, 1).unfold(1, PATCH_SIDE, 1)
    return all_patches[rows, columns].flatten(1)


def _descriptor_whitenings(measured: Sequence[Measures]) -> Tensor:
    whitenings = []
    for index in range(DESCRIPTOR_MAPS):
        points = torch.cat([measures.descriptors[index].points() for measures in measured])
        whitenings.append(_whitening(points, _DESCRIPTOR_NOISE_VARIANCE))
    return torch.stack(whitenings)


def _cue_units(measured: Sequence[Measures], whitenings: Tensor, hue_axes: Tensor) -> Tensor:
    def at_known_cells(measures: Measures) -> Tensor:
        return cue_maps(measures, whitenings, hue_axes)[:, measures.hues.known[0]]

    cues = torch.cat([at_known_cells(measures) for measures in measured], 1)
    rank = math.ceil(_TAIL * cues.shape[1])
    return cues.kthvalue(rank, 1).values


def _whitening(points: Tensor, noise_variance: float = 0.0) -> Tensor:
    """Return the (F, F) matrix that gives (N, F) points, with so much noise, unit covariance."""
    centered = points - points.mean(0) if len(points) else points
    covariance = centered.T @ centered / max(len(points), 1)
    variances, axes = eigenpairs(covariance)
    if len(points) < _LEAST_POINTS_PER_AXIS * len(axes):
        variances = variances.mean().expand_as(variances)
    regularized = variances.clamp(min=0) + _RIDGE * variances.mean() + noise_variance + 1e-9
    return (axes * regularized.rsqrt()).T
