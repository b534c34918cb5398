"""What clean images say of the cues: which differences are usual, and how far each cue strays."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.examples import ExampleImage
from texmgrf.images.patches import eigenpairs
from texmgrf.images.smoothing import blurred
from texmgrf.parts.surface.cues import CUES, MAKES, SIDE, VIEWS, cue_maps, measured, views_of
from texmgrf.support.errors import shaped
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

_PATCHES = 20_000  # for each view's covariance of 25 values
_TAIL = 0.999  # a cue's unit is this quantile on clean images, so that an unsteady cue counts less
_LEAST_UNIT = 1.0  # twice the median; even a spotless source may not make a cue touchier
_HUE_NOISE = 0.004  # in log units: what a codec adds to a blurred hue
_FINEST = [0, VIEWS, VIEWS + 1]  # these cues count double: parts differ least in them


def _whitening(points: Tensor, floor: float = 0.0) -> Tensor:
    """(N, F) -> (F, F), which gives the points unit covariance."""
    centered = points - points.mean(0) if len(points) else points
    variances, axes = eigenpairs(centered.T @ centered / max(len(points), 1))
    if len(points) < 4 * len(axes):  # too few to say more than their size
        variances = variances.mean().expand_as(variances)
    return (axes * (variances.clamp(min=0) + 1e-3 * variances.mean() + floor + 1e-9).rsqrt()).T


class Reference(Stored):
    def __init__(
        self, filters: Tensor, whitenings: Tensor, hue_axes: Tensor, units: Tensor, overall: Tensor
    ) -> None:
        super().__init__()
        self.filters = shaped("filters", filters, VIEWS, SIDE**2, SIDE**2).float()
        self.whitenings = shaped("whitenings", whitenings, MAKES, SIDE**2 + 1, SIDE**2 + 1).float()
        self.hue_axes = shaped("hue_axes", hue_axes, 2, 2).float()
        self.units = shaped("units", units, CUES).float().clamp(min=_LEAST_UNIT)
        self.overall = shaped("overall", overall, (MAKES // 2 - 1) * SIDE**2 + 2).float()

    @classmethod
    def of(cls, shots: Sequence[ExampleImage], random: Random) -> "Reference":
        patches: list[list[Tensor]] = [[] for _ in range(VIEWS)]
        for _, image, known in shots:
            for seen, (plane, whole) in zip(patches, views_of(image, known)[0], strict=True):
                rows, columns = random.subset(whole[0].nonzero(), _PATCHES // len(shots)).T
                windows = fn.pad(plane[0], (SIDE // 2,) * 4).unfold(0, SIDE, 1).unfold(1, SIDE, 1)
                seen.append(windows[rows, columns].flatten(1))
        filters = torch.stack([_whitening(torch.cat(seen)) for seen in patches])
        found = [measured(image, known, filters) for _, image, known in shots]
        whitenings = torch.stack(
            [
                _whitening(torch.cat([x.makes[i][:, masks[i][0]].T for x, masks in found]), 1e-4)
                for i in range(MAKES)
            ]
        )
        hue_axes = _whitening(
            torch.cat([x.hues[:, masks[-1][0]].T for x, masks in found]), _HUE_NOISE**2
        )
        cues = torch.cat(
            [cue_maps(x, masks, whitenings, hue_axes)[:, masks[-1][0]] for x, masks in found], 1
        )
        units = cues.kthvalue(math.ceil(_TAIL * cues.shape[1]), 1).values
        overall = torch.stack([x.overall for x, _ in found]).nanmedian(0).values.nan_to_num()
        return cls(filters, whitenings, hue_axes, units, overall)

    def forward(self, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        """The (h, w) scores by cell, and how unlike the clean images this one is as a whole."""
        measures, masks = measured(image, known, self.filters)
        cues = cue_maps(measures, masks, self.whitenings, self.hue_axes)
        cues[_FINEST] *= 2
        means = cues.div_(self.units[:, None, None]).clamp_(min=0).square_().mean(0).sqrt_()
        changes = measures.overall - self.overall
        unlike = torch.maximum(
            changes[:-2].square().nanmean().nan_to_num().sqrt(), changes[-2:].norm()
        )
        return blurred(means, 1.0), unlike
