"""Scoring each good image as if it were new, which is what a threshold is set from.

The good images first show whether place matters. If it does, they are whole parts, and each is
scored by the others' places. If not, each is scored by a reference that was fitted without it.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from texmgrf.inspection.appearance import look_of
from texmgrf.inspection.grids import CELL
from texmgrf.inspection.places import Places
from texmgrf.inspection.reference import Reference
from texmgrf.inspection.scoring import part_description, surface_scores
from texmgrf.inspection.thresholds import log_top
from texmgrf.io.examples import ExampleImage
from texmgrf.ops.patches import fullest
from texmgrf.parts.base import Example
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random

_FOLDS = 4  # each costs one more fit
_FITTED_WINDOWS = 8  # in one fit; its few covariances need no more
_FITTED_PARTS = 24  # parts differ more, and are fitted only once
_FITTED_SIDE = 512  # of each, likewise

_GRID_SIDE = 40  # places, unless the images have fewer cells
_LEAST_GRID_SIDE = 12
_MOST_PARTS = 256  # whose descriptions then take 20 MB
_TRIED_COUNTS = (8, 32)  # of images, after which a plain surface is recognized
_HOPELESS_RECURRENCE = 0.15
# Place matters from this recurrence on. The second term allows for chance among few images.
_LEAST_RECURRENCE = 0.25
_CHANCE_RECURRENCE = 2.6


class Described(NamedTuple):
    """A good image of a whole part, reduced to what a fit needs of it."""

    name: str
    size: tuple[int, int]
    description: Tensor
    unlikeness: float
    look: Tensor


class WholeParts(NamedTuple):
    """Good images in which place matters, and the reference that described them all."""

    reference: Reference
    described: list[Described]

    def places(self, left_out: Collection[str] = ()) -> Places:
        """What is usual where in the images, apart from those that are named."""
        kept = [part for part in self.described if part.name not in left_out]
        descriptions = torch.stack([part.description for part in kept])
        return Places.of(descriptions, [part.size for part in kept])


class HeldOut(NamedTuple):
    """How each of N clean images scored under a model that had not seen it."""

    names: list[str]
    tops: np.ndarray  # (N,), as `Surface.tops`
    unlikeness: np.ndarray  # (N,), of each image's most unlike tile
    looks: list[Tensor]  # as `look_of` gives them
    references: dict[str, Reference]  # by the name of a window, the one that has not seen it


def whole_parts(
    example: Example, windows: Sequence[ExampleImage], trusted: Collection[str]
) -> WholeParts | None:
    """Describe the good images by place, or return None if they show a plain surface."""
    usual_sides = torch.tensor([window.known.shape for window in windows]).median(0).values
    grid = (usual_sides // CELL).clamp(max=_GRID_SIDE).tolist()
    if min(grid) < _LEAST_GRID_SIDE:
        return None
    # The seed is its own, so that this trial changes nothing for a plain surface.
    random = Random(0, example.random.device)
    parts = WholeParts(fit_reference(windows, random, _FITTED_PARTS), [])
    count = example.sources.count()
    stride = math.ceil(count / _MOST_PARTS)
    for index, (name, image, known, _) in enumerate(example.sources):
        if index % stride != 0 and name not in trusted:
            continue
        description, unlikeness = part_description(parts.reference, image, known, grid)
        size = (known.shape[0], known.shape[1])
        look = look_of(image, known)
        parts.described.append(Described(name, size, description, unlikeness, look))
        if _is_plain(parts, is_last=False):
            return None
        if len(parts.described) == _TRIED_COUNTS[-1]:
            example.bar.total += count // stride - _TRIED_COUNTS[-1]
        elif len(parts.described) > _TRIED_COUNTS[-1]:
            example.bar.update()
    if _is_plain(parts, is_last=True):
        return None
    log.info("The good images share edges or other marks, so each place is judged by its own.")
    if stride > 1:
        log.info("Learning from %d evenly spaced images of %d.", len(parts.described), count)
    return parts


def _is_plain(parts: WholeParts, is_last: bool) -> bool:
    """Whether the images so far show that place does not matter. Only some counts are tried."""
    count = len(parts.described)
    first_trial, last_trial = _TRIED_COUNTS
    if count == last_trial or (is_last and count < last_trial):
        return parts.places().recurrence() < _LEAST_RECURRENCE + _CHANCE_RECURRENCE / count
    return count == first_trial and parts.places().recurrence() < _HOPELESS_RECURRENCE


def hold_out_parts(parts: WholeParts) -> HeldOut:
    """Score each whole part by the places of the others."""
    places = parts.places()
    scores = (places.held_out_scores(index) for index in range(len(parts.described)))
    tops = [log_top(own, pixels=1) for own in scores]
    return HeldOut(
        names=[part.name for part in parts.described],
        tops=np.array(tops),
        unlikeness=np.array([part.unlikeness for part in parts.described]),
        looks=[part.look for part in parts.described],
        references={},
    )


def cross_validate(
    example: Example, windows: Sequence[ExampleImage], shots: Iterable[ExampleImage], count: int
) -> HeldOut:
    """Score each clean image with a reference that was fitted without it.

    Args:
        example: Supplies the random numbers and the progress bar.
        windows: What the references are fitted to. Each is named after the image that it is from.
        shots: The images to score. Those that have no window are shared out among the folds.
        count: How many of them the progress bar is to expect.
    """
    fold_of = {window.name: index % _FOLDS for index, window in enumerate(windows)}
    references = []
    for fold in range(_FOLDS):
        others = [window for window in windows if fold_of[window.name] != fold]
        references.append(fit_reference(others, example.random))

    example.bar.total += count
    names = []
    tops = []
    most_unlike = []
    looks = []
    for index, (name, image, known, _) in enumerate(shots):
        reference = references[fold_of.get(name, index % _FOLDS)]
        scores, unlikeness = surface_scores(reference, image, known)
        names.append(name)
        tops.append(log_top(scores, int(known.sum())))
        most_unlike.append(float(unlikeness.max()))
        looks.append(look_of(image, known))
        example.bar.update()
    unseen_by = {name: references[fold] for name, fold in fold_of.items()}
    return HeldOut(names, np.array(tops), np.array(most_unlike), looks, unseen_by)


def fit_reference(
    windows: Sequence[ExampleImage], random: Random, most: int = _FITTED_WINDOWS
) -> Reference:
    """Fit to a few evenly spaced windows, each cropped to where it is most usable."""
    indices = np.linspace(0, len(windows) - 1, most).round().astype(int)
    crops = []
    for index in np.unique(indices):
        name, image, known, _ = windows[index]
        rows = fullest(known.sum(1), _FITTED_SIDE)
        columns = fullest(known.sum(0), _FITTED_SIDE)
        crops.append(ExampleImage(name, image[:, rows, columns], known[rows, columns]))
    return Reference.of(crops, random)
