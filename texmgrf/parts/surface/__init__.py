"""Finding defects, after learning from images of good parts.

`views.py` prepares an image, `cues.py` measures how odd each place in it is, and `reference.py`
weighs those cues into a score by what clean images showed. This module fits the reference, and sets
the threshold from the scores of clean images that were held out of such a fit.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.examples import ExampleImage
from texmgrf.images.patches import fullest, interior
from texmgrf.images.resampling import coarsened
from texmgrf.images.tiles import Box, bounds, grown, split, within
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Detector
from texmgrf.parts.surface.grids import CELL
from texmgrf.parts.surface.reference import Reference
from texmgrf.support.errors import InputError, instance, real_number, shaped
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random

# Fitting.
_FOLDS = 4  # each costs one more fit
_FITTED_WINDOWS = 8  # in one fit; its few covariances need no more
_FITTED_SIDE = 512  # of each, likewise
_LEAST_IMAGES = 4  # fewer cannot show how good parts differ, and are cut into pieces
_PIECES = 8  # at least so many are cut from all the images together
_LEAST_USABLE_PIECES = 3  # of one image
_USABLE_RADIUS = 3  # a piece is usable if it has a known square of this radius
_LEAST_SIDE = 32  # of an example: its pieces must hold the two finest octaves' patches

# Scoring.
_TILE = 1280  # each tile is compared with its own medians, and bounds the memory
_MARGIN = 64  # the reach of the widest cue
_FOREIGN_ALARM_RATE = 0.02  # a tile that is foreign all over is lifted above this rate's threshold,
_MOST_FOREIGN_LIFT = 2  # by at most so many times that threshold

# The threshold and the tolerance.
_LEAST_TOP_SCORE = 0.05  # keeps the logarithm finite
_AREA_GROWTH = 0.08  # of a clean image's log top score, for each log of its area
_USUAL_SPREAD = 0.2  # of those log tops, over the sets that we measured
_USUAL_WEIGHT = 10  # of that spread, in images: a spread from fewer is mostly chance
_MOST_LOG_THRESHOLD = 50  # keeps the threshold finite
_ODD_DEVIATIONS = 4.0  # a clean image so far above the others' median is left out
_LEAST_UNLIKENESS_SPREAD = 0.15
_TOLERANCE_FACTOR = 2  # times the greatest unlikeness of a clean image
_LEAST_TOLERANCE = 1.1  # in log units: good fabric differs by up to 1 as its weave turns
_DEVIATION_PER_MAD = 1.483  # a Gaussian's deviation, over its median absolute deviation


class _HeldOut(NamedTuple):
    """How each of N clean images scored under a reference that had not seen it."""

    names: list[str]
    tops: np.ndarray  # (N,), as `Surface.tops`
    unlikeness: np.ndarray  # (N,), of each image's most unlike tile


class Surface(Part, Detector):
    """A detector of places that differ from the rest of their image more than clean ones do.

    Args:
        reference: What scores an image.
        tops: The (N,) logarithms of the held-out clean images' top scores, less what each image's
            area explains.
        tolerance: How unlike the reference a clean image may be as a whole.
    """

    name = "surface"

    def __init__(self, reference: Reference, tops: Tensor, tolerance: float) -> None:
        super().__init__()
        self.reference = instance("reference", reference, Reference)
        self.tops = shaped("tops", tops, None).float()
        self.tolerance = real_number("tolerance", tolerance, 1e-3)

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> Self:
        """Score the clean images by cross-validation, drop the odd ones, and fit to the rest."""
        windows = list({window.name: window for window in example.windows}.values())  # each once
        if len(windows) >= _LEAST_IMAGES:
            count = len(example.sources.names)
            held_out = _cross_validate(example, windows, example.sources, count)
            is_odd = _find_odd_images(held_out)
        else:
            log.warning(
                "%d clean image(s) cannot show how good parts differ, so the false-alarm rate is "
                "a guess. Give %d or more, and better 20.",
                len(windows),
                _LEAST_IMAGES,
            )
            windows = _as_pieces(windows)
            held_out = _cross_validate(example, windows, windows, len(windows))
            is_odd = np.zeros(len(windows), bool)

        odd_names = set(itertools.compress(held_out.names, is_odd))
        usual_windows = [window for window in windows if window.name not in odd_names]
        reference = _fit_reference(usual_windows or windows, example.random)
        tops = torch.from_numpy(held_out.tops[~is_odd]).to(example.image)
        most_unlike = float(held_out.unlikeness[~is_odd].max())
        tolerance = max(_TOLERANCE_FACTOR * most_unlike, _LEAST_TOLERANCE)
        return cls(reference, tops, tolerance)

    def extra_repr(self) -> str:
        return f"threshold from {len(self.tops)} held-out images"

    def inspect(self, model: Model, image: Tensor, known: Tensor) -> Tensor:
        """Return the (H, W) scores of a (C, H, W) image, which are zero outside `known`."""
        scores, unlikeness = _score_cells(self.reference, image, known)
        # A tile that is foreign all over has no odd place, so it is lifted as a whole.
        threshold = self.threshold(known.numel(), _FOREIGN_ALARM_RATE)
        lift = threshold * (unlikeness / self.tolerance).clamp(max=_MOST_FOREIGN_LIFT)
        is_foreign = unlikeness > self.tolerance
        scores = scores + lift * is_foreign

        height, width = known.shape
        enlarged = fn.interpolate(scores[None, None], scale_factor=CELL, mode="bilinear")[0, 0]
        return enlarged[:height, :width].masked_fill_(~known, 0).contiguous()

    def threshold(self, pixels: int, false_alarm_rate: float) -> float:
        """Return the score that one more clean image of so many pixels exceeds with that chance.

        It is Student's prediction bound for the log top score. With enough held-out images their
        order gives a second bound, which assumes no distribution, and the higher one is taken.
        """
        from scipy import special

        tops = np.sort(self.tops.cpu().numpy())
        count = len(tops)
        own_spread = _robust_spread(tops, least=_USUAL_SPREAD / 2)
        own_share = count / (count + _USUAL_WEIGHT)
        spread = own_spread**own_share * _USUAL_SPREAD ** (1 - own_share)

        degrees_of_freedom = count + _USUAL_WEIGHT - 1
        quantile = special.stdtrit(degrees_of_freedom, 1 - false_alarm_rate)
        median_variance = math.pi / 2 / count  # relative to that of one image
        bound = np.median(tops) + spread * quantile * math.sqrt(1 + median_variance)

        rank = math.ceil((count + 1) * (1 - false_alarm_rate))
        if rank <= count:
            bound = max(bound, tops[rank - 1])
        log_threshold = bound + _AREA_GROWTH * math.log(pixels)
        return math.exp(min(log_threshold, _MOST_LOG_THRESHOLD))


def _cross_validate(
    example: Example, windows: Sequence[ExampleImage], shots: Iterable[ExampleImage], count: int
) -> _HeldOut:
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
        references.append(_fit_reference(others, example.random))

    example.bar.total += count
    names = []
    tops = []
    most_unlike = []
    for index, (name, image, known) in enumerate(shots):
        reference = references[fold_of.get(name, index % _FOLDS)]
        scores, unlikeness = _score_cells(reference, image, known)
        log_top = float(scores.max().clamp(min=_LEAST_TOP_SCORE).log())
        names.append(name)
        tops.append(log_top - _AREA_GROWTH * math.log(known.sum()))
        most_unlike.append(float(unlikeness.max()))
        example.bar.update()
    return _HeldOut(names, np.array(tops), np.array(most_unlike))


def _fit_reference(windows: Sequence[ExampleImage], random: Random) -> Reference:
    """Fit to a few evenly spaced windows, each cropped to where it is most usable."""
    indices = np.linspace(0, len(windows) - 1, _FITTED_WINDOWS).round().astype(int)
    crops = []
    for index in np.unique(indices):
        name, image, known = windows[index]
        rows = fullest(known.sum(1), _FITTED_SIDE)
        columns = fullest(known.sum(0), _FITTED_SIDE)
        crops.append(ExampleImage(name, image[:, rows, columns], known[rows, columns]))
    return Reference.of(crops, random)


def _find_odd_images(held_out: _HeldOut) -> np.ndarray:
    """Return the (N,) mask of the images that score far above the others, and warn of each."""
    has_odd_place = _stands_out(held_out.tops, _USUAL_SPREAD)
    is_odd_overall = _stands_out(held_out.unlikeness, _LEAST_UNLIKENESS_SPREAD)
    is_odd = has_odd_place | is_odd_overall
    for name in itertools.compress(held_out.names, is_odd):
        log.warning("%s is unlike the other good images; check it. It does not count.", name)
    return is_odd


def _stands_out(values: np.ndarray, least_spread: float) -> np.ndarray:
    return values > np.median(values) + _ODD_DEVIATIONS * _robust_spread(values, least_spread)


def _robust_spread(values: np.ndarray, least: float) -> float:
    """Estimate a standard deviation in a way that a few odd values do not change."""
    median_deviation = float(np.median(np.abs(values - np.median(values))))
    return max(_DEVIATION_PER_MAD * median_deviation, least)


def _as_pieces(shots: Sequence[ExampleImage]) -> list[ExampleImage]:
    """Cut too few images into some eight pieces in all, which stand in for whole images."""
    count = math.ceil(_PIECES / len(shots))
    return [piece for shot in shots for piece in _usable_pieces(shot, count)]


def _usable_pieces(shot: ExampleImage, count: int) -> list[ExampleImage]:
    """Halve an image's known area until there are `count` pieces or more; keep the usable ones."""
    name, image, known = shot
    boxes = [bounds(known, _whole_box(known))]
    while len(boxes) < count:
        boxes = [half for box in boxes for half in _halves(box)]
    pieces = [
        ExampleImage(f"{name} {box}", image[:, *box], known[box])
        for box in boxes
        if known[box].numel() > 0 and interior(known[box], _USABLE_RADIUS).any()
    ]
    if len(pieces) < _LEAST_USABLE_PIECES or min(known.shape) < _LEAST_SIDE:
        raise InputError(f"{name} has too few usable pixels to learn from; give 64x64 or more.")
    return pieces


def _halves(box: Box) -> list[Box]:
    """Cut a box in two across its longer side."""
    rows, columns = box
    if rows.stop - rows.start < columns.stop - columns.start:
        return [(rows, half) for half in _half_spans(columns)]
    return [(half, columns) for half in _half_spans(rows)]


def _half_spans(span: slice) -> tuple[slice, slice]:
    middle = (span.start + span.stop) // 2
    return slice(span.start, middle), slice(middle, span.stop)


def _score_cells(reference: Reference, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """Return two (h, w) maps by cell: the scores, and the unlikeness of each cell's tile."""
    size_in_cells = [math.ceil(side / CELL) for side in known.shape]
    scores = image.new_zeros(size_in_cells)
    unlikeness = image.new_zeros(size_in_cells)
    for tile in split(_whole_box(known), _TILE):
        if not known[tile].any():
            continue
        window = grown(tile, _MARGIN, known.shape)
        window_scores, window_unlikeness = reference(image[:, *window], known[window])
        cells = _in_cells(tile)
        scores[cells] = window_scores[_in_cells(within(tile, window))]
        unlikeness[cells] = window_unlikeness
    return scores * coarsened(known, CELL), unlikeness


def _whole_box(mask: Tensor) -> Box:
    height, width = mask.shape
    return slice(0, height), slice(0, width)


def _in_cells(box: Box) -> Box:
    """Return the box of the cells that a box of pixels touches."""
    rows, columns = (slice(span.start // CELL, math.ceil(span.stop / CELL)) for span in box)
    return rows, columns
