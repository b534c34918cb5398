"""Finding defects, after learning from images of good parts.

`views.py` prepares an image, `cues.py` measures how odd each place in it is, and `reference.py`
weighs those cues by what clean images showed. On a whole part, `descriptions.py` and `places.py`
say what is usual where. `scoring.py` scores an image in either way, and `held_out.py` scores the
good ones. `thresholds.py` turns those scores into a threshold, and `sizes.py` makes it hold for
small images. `appearance.py` judges whole images.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.inspection import trust
from texmgrf.inspection.appearance import Appearance, foreign_among, look_of
from texmgrf.inspection.grids import CELL
from texmgrf.inspection.held_out import (
    HeldOut,
    WholeParts,
    cross_validate,
    fit_reference,
    hold_out_parts,
    whole_parts,
)
from texmgrf.inspection.pieces import as_pieces, corner_pieces
from texmgrf.inspection.places import Places
from texmgrf.inspection.reference import Reference
from texmgrf.inspection.scoring import part_scores, surface_scores, with_peak
from texmgrf.inspection.sizes import Sizes
from texmgrf.inspection.thresholds import (
    USUAL_ALARM_RATE,
    USUAL_SPREAD,
    allowance_for_pieces,
    allowance_for_tail,
    for_area,
    log_bound,
    log_top,
    stands_out,
)
from texmgrf.inspection.trial import warn_if_blind
from texmgrf.io.examples import ExampleImage
from texmgrf.ops.rows import side_by_side
from texmgrf.ops.tones import is_gray
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Detector
from texmgrf.support.errors import instance, optional, real_number, tensor_of_shape
from texmgrf.support.progress import log

# Fitting.
_LEAST_IMAGES = 4  # fewer cannot show how good parts differ, and are cut into pieces

# Scoring.
_MOST_FOREIGN_LIFT = 2  # of a tile that is foreign all over, in thresholds of the usual rate

# The threshold and the tolerance.
_TRUSTED_MARGIN = 0.1  # in log units: the threshold stays so far above a trusted image's top score
_OVERLAP_ALLOWANCE = 0.25  # in log units: pieces that overlap are not quite held out
_LEAST_UNLIKENESS_SPREAD = 0.15
_TOLERANCE_FACTOR = 2  # times the greatest unlikeness of a clean image
_LEAST_TOLERANCE = 1.1  # in log units: good fabric differs by up to 1 as its weave turns


class Surface(Part, Detector):
    """A detector of places that differ from the rest of their image more than clean ones do.

    Args:
        reference: What scores an image.
        tops: The (N,) logarithms of the held-out clean images' top scores, less what each image's
            area explains.
        tolerance: How unlike the reference a clean image may be as a whole.
        appearance: How the good images vary in light, contrast and spectrum.
        sizes: How small images score. Without it, any size is judged by its area alone.
        allowance: What is added to the threshold's logarithm, if `tops` are few or of pieces.
        trusted_top: The highest of the `tops` of trusted images, which no threshold falls below.
        exclude: The (H, W) mask of the pixels that were excluded from every good image.
        had_own_masks: Whether the good images had masks that differed.
        places: What is usual where, if the good images show whole parts.
    """

    name = "surface"

    @dataclass(frozen=True)
    class Settings:
        """What the inspector knows better than the detector.

        Attributes:
            trusted: The good images that count, and must pass, even if they look odd: True for
                all, or a list of their file names, paths or indices.
            from_pieces: For a model that is mainly for other tasks. It then learns quickly and
                quietly from a few pieces of the example, and is left out if they are too small.
        """

        trusted: bool | Sequence[trust.Entry] = False
        from_pieces: bool = False

        def __post_init__(self) -> None:
            vars(self)["trusted"] = trust.checked(self.trusted)  # it is frozen

    def __init__(
        self,
        reference: Reference,
        tops: Tensor,
        tolerance: float,
        appearance: Appearance | None = None,
        sizes: Sizes | None = None,
        allowance: float = 0.0,
        trusted_top: float | None = None,
        exclude: Tensor | None = None,
        had_own_masks: bool = False,
        places: Places | None = None,
    ) -> None:
        super().__init__()
        self.reference = instance("reference", reference, Reference)
        self.tops = tensor_of_shape("tops", tops, None).float()
        self.tolerance = real_number("tolerance", tolerance, 1e-3)
        self.appearance = optional("appearance", appearance, Appearance)
        self.sizes = optional("sizes", sizes, Sizes)
        self.allowance = real_number("allowance", allowance, 0)
        self.trusted_top = None if trusted_top is None else real_number("trusted_top", trusted_top)
        self.exclude = (
            None if exclude is None else tensor_of_shape("exclude", exclude, None, None).bool()
        )
        self.had_own_masks = instance("had_own_masks", had_own_masks, bool)
        self.places = optional("places", places, Places)

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        """Score the clean images by cross-validation, drop the odd ones, and fit to the rest."""
        if settings.from_pieces:
            return cls._of_pieces(example)
        trusted = trust.trusted_names(settings.trusted, example.sources.names)
        windows = list({window.name: window for window in example.windows}.values())  # each once
        parts: WholeParts | None = None
        if len(windows) >= _LEAST_IMAGES:
            parts = whole_parts(example, windows, trusted)
            if parts is None:
                held_out = cross_validate(
                    example, windows, example.sources, example.sources.count()
                )
            else:
                held_out = hold_out_parts(parts)
            is_unusual = _find_odd_images(held_out)
            usual_tops = held_out.tops[~is_unusual]
            allowance = 0.0 if parts else allowance_for_tail(usual_tops, USUAL_ALARM_RATE)
        else:
            log.warning(
                "%d clean image(s) cannot show how good parts differ, so the false-alarm rate is "
                "a guess. Give %d or more, and better 20.",
                len(windows),
                _LEAST_IMAGES,
            )
            whole_looks = [look_of(window.image, window.known) for window in windows]
            windows = as_pieces(windows)
            held_out = cross_validate(example, windows, windows, len(windows))
            held_out.looks.extend(whole_looks)
            is_unusual = np.zeros(len(windows), bool)
            allowance = allowance_for_pieces(held_out.tops, USUAL_ALARM_RATE)

        is_trusted = np.array([name in trusted for name in held_out.names])
        is_odd = is_unusual & ~is_trusted
        odd_names = list(itertools.compress(held_out.names, is_odd))
        _announce_odd(odd_names)
        usual_windows = [window for window in windows if window.name not in odd_names] or windows
        _keep_gray(example, usual_windows)

        reference = parts.reference if parts else fit_reference(usual_windows, example.random)
        tops = torch.from_numpy(held_out.tops[~is_odd]).to(example.image)
        looks = [*itertools.compress(held_out.looks, ~is_odd), *held_out.looks[len(is_odd) :]]
        exclude = example.sources.shared_exclude()
        surface = cls(
            reference,
            tops,
            _tolerance(held_out.unlikeness[~is_odd]),
            appearance=Appearance(torch.stack(looks)),
            allowance=allowance,
            trusted_top=max(held_out.tops[is_trusted].tolist(), default=None),
            exclude=None if exclude is None else exclude.to(tops.device),
            had_own_masks=exclude is None and example.sources.has_masks(),
            places=parts.places(left_out=odd_names) if parts else None,
        )
        if parts is None:
            surface.sizes = Sizes.of(usual_windows, functools.partial(surface._excess, held_out))
        surface._try_out(example, odd_names)
        return surface

    @classmethod
    def _of_pieces(cls, example: Example) -> Self | None:
        pieces = corner_pieces(example.image, example.known)
        if pieces is None:
            return None
        held_out = cross_validate(example, pieces, pieces, len(pieces))
        surface = cls(
            fit_reference(pieces, example.random),
            torch.from_numpy(held_out.tops).to(example.image),
            _tolerance(held_out.unlikeness),
            allowance=allowance_for_pieces(held_out.tops, USUAL_ALARM_RATE) + _OVERLAP_ALLOWANCE,
        )
        surface.sizes = Sizes.of(pieces, functools.partial(surface._excess, held_out))
        return surface

    def _excess(self, held_out: HeldOut, crop: ExampleImage) -> float:
        """The logarithm of a clean crop's top score over its threshold."""
        scores, _ = surface_scores(held_out.references[crop.name], crop.image, crop.known)
        top = log_top(scores, int(crop.known.sum()))
        return top - math.log(self.threshold(1, USUAL_ALARM_RATE))

    def _try_out(self, example: Example, odd_names: Sequence[str]) -> None:
        """Give a notice if a plain spot in the good images would not be caught."""
        model = Model()
        model.parts = [*example.parts, self]
        model.channels = len(example.image)
        model.mean = example.image[:, ::CELL, ::CELL].mean((1, 2))

        def flagged(image: Tensor, known: Tensor) -> Tensor:
            threshold = self.threshold(known.numel(), USUAL_ALARM_RATE)
            return self.inspect(model, image, known) > threshold

        warn_if_blind((shot for shot in example.sources if shot.name not in odd_names), flagged)

    def extra_repr(self) -> str:
        kind = "" if self.places is None else "whole parts, "
        return f"{kind}threshold from {len(self.tops)} held-out images"

    def inspect(self, model: Model, image: Tensor, known: Tensor) -> Tensor:
        """Return the (H, W) scores of a (C, H, W) image, which are zero outside `known`."""
        size_factor = 1.0 if self.sizes is None else self.sizes.factor(known)
        if self.places is None:
            scores, unlikeness = surface_scores(self.reference, image, known)
        else:
            scores, unlikeness = part_scores(self.reference, self.places, image, known)
        scores = scores / size_factor
        if self.appearance is not None:
            foreignness = self.appearance.foreignness(look_of(image, known))
            unlikeness = unlikeness.clamp(min=foreignness * self.tolerance)
        # A tile that is foreign all over has no odd place, so it is lifted as a whole.
        threshold = self.threshold(known.numel(), USUAL_ALARM_RATE)
        lift = threshold * (unlikeness / self.tolerance).clamp(max=_MOST_FOREIGN_LIFT)
        is_foreign = unlikeness > self.tolerance
        scores = scores + lift * is_foreign

        height, width = known.shape
        enlarged = fn.interpolate(scores[None, None], scale_factor=CELL, mode="bilinear")[0, 0]
        enlarged = enlarged[:height, :width].masked_fill_(~known, 0).contiguous()
        return enlarged if self.places is None else with_peak(enlarged, scores.max())

    def changes(self, image: Tensor, known: Tensor) -> list[str]:
        """Name what clearly differs from the good images, of "scale", "focus" and "lighting"."""
        return [] if self.appearance is None else self.appearance.changes(look_of(image, known))

    def threshold(self, pixels: int, false_alarm_rate: float) -> float:
        """Return the score that one more clean image of so many pixels exceeds with that chance."""
        is_plain = self.places is None
        # Parts are often shown several times, so their highest ranks rest on one or two of them.
        bound = log_bound(self.tops.cpu().numpy(), false_alarm_rate, is_plain) + self.allowance
        if self.trusted_top is not None:
            bound = max(bound, self.trusted_top + _TRUSTED_MARGIN)
        return for_area(bound, pixels if is_plain else 1)  # a part has as many places at any size


def _tolerance(unlikeness: np.ndarray) -> float:
    """How unlike the reference an image may be, given how unlike it the (N,) clean ones are."""
    return max(_TOLERANCE_FACTOR * float(unlikeness.max()), _LEAST_TOLERANCE)


def _find_odd_images(held_out: HeldOut) -> np.ndarray:
    """Return the (N,) mask of the images that score far above the others, or look foreign."""
    has_odd_place = stands_out(held_out.tops, USUAL_SPREAD)
    is_odd_overall = stands_out(held_out.unlikeness, _LEAST_UNLIKENESS_SPREAD)
    is_odd = has_odd_place | is_odd_overall | foreign_among(torch.stack(held_out.looks))
    return is_odd & ~is_odd.all()  # if all are odd, none is


def _announce_odd(names: Iterable[str]) -> None:
    for name in names:
        log.warning(
            "%s is unlike the other good images; check it. It does not count, unless you list it "
            "in `trusted`.",
            name,
        )


def _keep_gray(example: Example, usual_windows: Sequence[ExampleImage]) -> None:
    """Narrow the example to gray, if only images that do not count gave it color."""
    is_color = len(example.image) > 1
    if is_color and not example.parts and all(is_gray(window.image) for window in usual_windows):
        example.windows = [window._replace(image=window.image[:1]) for window in usual_windows]
        pairs = [(window.image, window.known) for window in example.windows]
        example.image, example.known = side_by_side(pairs)
