"""Inspection from a folder of good parts, with a threshold from images that it has not seen."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.examples import ExampleImage
from texmgrf.images.patches import fullest, interior
from texmgrf.images.tiles import Box, bounds, grown, split, within
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Detector
from texmgrf.parts.surface.cues import CELL
from texmgrf.parts.surface.reference import Reference
from texmgrf.support.errors import InputError, instance, real_number, shaped
from texmgrf.support.errors import whole_number as whole_number
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random

_FOLDS = 4  # each costs one more fit
_FITTED = 8  # windows in one fit; its few covariances need no more
_FITTED_SIDE = 512  # of each, likewise
_LEAST_IMAGES = 4  # fewer cannot show how good parts differ
_LEAST_SIDE = 32  # of an example: its pieces must hold the two finest octaves' patches
_TILE = 1280  # each tile is its own reference, and bounds the memory
_MARGIN = 64  # the reach of the widest cue
_GROWTH = 0.08  # of a clean image's log top score, for each log of its area
_USUAL_SPREAD = 0.2  # of those log tops, over the sets that we measured
_USUAL_WEIGHT = 10  # in images: a spread from fewer is mostly chance
_UNLIKE = 4.0  # robust deviations above the other images' top scores
_LEAST_TOLERANCE = 1.1  # in log units: good fabric differs by up to 1 as its weave turns


class Surface(Part, Detector):
    """`tops` are the held-out clean images' log top scores, less the part that their area explains.

    `tolerance` is how unlike the reference a clean image may be as a whole.
    """

    name = "surface"

    def __init__(self, reference: Reference, tops: Tensor, tolerance: float) -> None:
        super().__init__()
        self.reference = instance("reference", reference, Reference)
        self.tops = shaped("tops", tops, None).float()
        self.tolerance = real_number("tolerance", tolerance, 1e-3)

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> Self:
        windows, random = example.windows, example.random
        shots: Iterable[ExampleImage] = example.sources
        if len(windows) < _LEAST_IMAGES:
            log.warning(
                "%d clean image(s) cannot show how good parts differ, so the false-alarm rate is "
                "a guess. Give %d or more, and better 20.",
                len(windows),
                _LEAST_IMAGES,
            )
            shots = windows = [piece for shot in windows for piece in _pieces(shot, len(windows))]
        folds = {shot.name: index % _FOLDS for index, shot in enumerate(windows)}
        references = [
            _reference([x for x in windows if folds[x.name] != fold], random)
            for fold in range(_FOLDS)
        ]
        example.bar.total += len(windows) if shots is windows else len(example.sources.names)
        names: list[str] = []
        rows: list[list[float]] = []
        for name, image, known in shots:
            scores, unlike = _scored(references[folds.get(name, len(rows) % _FOLDS)], image, known)
            names.append(name)
            top = float(scores.max().clamp(min=0.05).log()) - _GROWTH * math.log(known.sum())
            rows.append([top, float(unlike.max())])
            example.bar.update()
        (tops, unlikes), is_odd = np.array(rows).T, np.zeros(len(rows), bool)
        if shots is not windows:
            is_odd = _stands_out(tops, _USUAL_SPREAD) | _stands_out(unlikes, 0.15)
        for name in itertools.compress(names, is_odd):
            log.warning("%s is unlike the other good images; check it. It does not count.", name)
        odd, tops = set(itertools.compress(names, is_odd)), tops[~is_odd]
        reference = _reference([x for x in windows if x.name not in odd] or windows, random)
        tolerance = max(2 * float(unlikes[~is_odd].max()), _LEAST_TOLERANCE)
        return cls(reference, torch.from_numpy(tops).to(example.image), tolerance)

    def extra_repr(self) -> str:
        return f"threshold from {len(self.tops)} held-out images"

    def inspect(self, model: Model, image: Tensor, known: Tensor) -> Tensor:
        """(C, H, W) -> (H, W) scores."""
        scores, unlike = _scored(self.reference, image, known)
        # An area that is foreign all over has no odd place, and passes the threshold as a whole.
        floor = self.threshold(known.numel(), 0.02) * (unlike / self.tolerance).clamp(max=2)
        scores = scores + floor * (unlike > self.tolerance)
        maps = fn.interpolate(scores[None, None], scale_factor=CELL, mode="bilinear")[0, 0]
        return maps[: len(known), : known.shape[1]].masked_fill_(~known, 0).contiguous()

    def threshold(self, pixels: int, false_alarm_rate: float) -> float:
        """A prediction bound for one more clean image. With enough images it needs no law."""
        from scipy import special

        tops, count = np.sort(self.tops.cpu().numpy()), len(self.tops)
        share = count / (count + _USUAL_WEIGHT)
        spread = _spread(tops, _USUAL_SPREAD / 2) ** share * _USUAL_SPREAD ** (1 - share)
        student = special.stdtrit(count + _USUAL_WEIGHT - 1, 1 - false_alarm_rate)
        bound = np.median(tops) + spread * student * math.sqrt(1 + math.pi / 2 / count)
        if (rank := math.ceil((count + 1) * (1 - false_alarm_rate))) <= count:
            bound = max(bound, tops[rank - 1])
        return math.exp(min(bound + _GROWTH * math.log(pixels), 50))


def _reference(shots: Sequence[ExampleImage], random: Random) -> Reference:
    chosen = [
        shots[i] for i in np.unique(np.linspace(0, len(shots) - 1, _FITTED).round().astype(int))
    ]
    boxes = [[fullest(x.known.sum(axis), _FITTED_SIDE) for axis in (1, 0)] for x in chosen]
    return Reference.of(
        [
            ExampleImage(x.name, x.image[:, *b], x.known[*b])
            for x, b in zip(chosen, boxes, strict=True)
        ],
        random,
    )


def _pieces(shot: ExampleImage, images: int) -> list[ExampleImage]:
    """Some eight pieces of all the images, to stand in for whole ones."""
    boxes: list[Box] = [bounds(shot.known, (slice(0, 0), slice(0, 0)))]
    while len(boxes) * images < 8:
        boxes = [half for box in boxes for half in _halves(box)]
    pieces = [
        ExampleImage(f"{shot.name} {box}", shot.image[:, *box], shot.known[box]) for box in boxes
    ]
    pieces = [x for x in pieces if x.known.numel() and interior(x.known, 3).any()]
    if len(pieces) < 3 or min(shot.known.shape) < _LEAST_SIDE:
        raise InputError(
            f"{shot.name} has too few usable pixels to learn from; give 64x64 or more."
        )
    return pieces


def _halves(box: Box) -> list[Box]:
    rows, columns = box
    if rows.stop - rows.start < columns.stop - columns.start:
        return [(b, a) for a, b in _halves((columns, rows))]
    middle = (rows.start + rows.stop) // 2
    return [(slice(rows.start, middle), columns), (slice(middle, rows.stop), columns)]


def _cells(box: Box) -> Box:
    rows, columns = (slice(part.start // CELL, -(-part.stop // CELL)) for part in box)
    return rows, columns


def _scored(reference: Reference, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """By cell: the scores, and how unlike the reference the cell's tile is."""
    result = image.new_zeros(2, *(-(-side // CELL) for side in known.shape))
    for tile in split((slice(0, len(known)), slice(0, known.shape[1])), _TILE):
        window = grown(tile, _MARGIN, known.shape)
        if known[tile].any():
            scores, unlike = reference(image[:, *window], known[window])
            cells, inside = _cells(tile), _cells(within(tile, window))
            result[0, *cells], result[1, *cells] = scores[*inside], unlike
    return result[0] * fn.max_pool2d(known[None].byte(), CELL, ceil_mode=True)[0], result[1]


def _spread(values: Any, least: float) -> float:
    """A deviation that a few odd values do not change."""
    return max(1.483 * float(np.median(np.abs(values - np.median(values)))), least)


def _stands_out(values: Any, least_spread: float) -> Any:
    return values > np.median(values) + _UNLIKE * _spread(values, least_spread)
