"""The settings of a nonparametric model, and its fit."""

from dataclasses import dataclass

import torch
from torch import Tensor

from texmgrf.errors import one_of, whole_number
from texmgrf.learning.data import pieces_of
from texmgrf.model import TextureModel
from texmgrf.nonparametric.order import DENSITIES, estimate_order, fitting_radius
from texmgrf.progress import log
from texmgrf.randomness import Random
from texmgrf.statistics.exemplar import MOST_ORDER, Exemplar
from texmgrf.statistics.gaussian import GaussianField

_MOST_SIDE, _QUERIES = 1024, 500


@dataclass(frozen=True, kw_only=True)
class NonparametricRecipe:
    """Without an `order`, it is estimated. A pixel is updated `passes` times an octave."""

    name: str = "nonparametric"
    order: int | None = None
    density: str = "mixed"
    passes: int = 4

    def __post_init__(self) -> None:
        if self.order is not None:
            whole_number("recipe.order", self.order, 1, MOST_ORDER)
        one_of("recipe.density", self.density, DENSITIES)
        whole_number("recipe.passes", self.passes, 1, 100)


def fit_exemplar(
    image: Tensor, known: Tensor, recipe: NonparametricRecipe, random: Random
) -> TextureModel:
    if max(known.shape) > _MOST_SIDE:
        log.info(
            "The image is %dx%d: keeping a window of up to %d a side.", *known.shape, _MOST_SIDE
        )
        rows, columns = (_fullest(known.sum(axis)) for axis in (1, 0))
        image, known = image[:, rows, columns], known[rows, columns]
    fitting_radius(known, 1)  # refuses an image that is all gaps
    order = (
        recipe.order
        or estimate_order(
            image, density=recipe.density, queries=_QUERIES, exclude=~known, seed=random.seed()
        ).order
    )
    log.info("Order: %d.", order)
    gaussian = GaussianField.fit(*pieces_of(image, known, random))
    exemplar = Exemplar(image.clone(), known.clone(), order, recipe.passes)
    return TextureModel(recipe.name, image[:, known].mean(1), [], None, gaussian, exemplar=exemplar)


def _fullest(counts: Tensor) -> slice:
    """The run of lines with the most usable pixels; of equals, the middle one."""
    sums = counts.unfold(0, min(_MOST_SIDE, len(counts)), 1).sum(1)
    starts = torch.nonzero(sums == sums.max())[:, 0]
    start = int(starts[len(starts) // 2])
    return slice(start, start + _MOST_SIDE)
