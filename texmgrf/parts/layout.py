"""The nested field that lays out a picture: learned on texton labels, and grown from a seed."""

from dataclasses import replace
from typing import Annotated

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images import torus
from texmgrf.images.examples import side_by_side, taken_apart
from texmgrf.images.patches import interior
from texmgrf.images.resampling import Wraps
from texmgrf.images.texton_quantizer import SPAN, TextonQuantizer, most_patches
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.history import Lesson
from texmgrf.learning.nesting import Nesting
from texmgrf.learning.objectives import MinimumLikelihood
from texmgrf.parts.base import Example, Part
from texmgrf.parts.fields.layer import Layer, nested_on
from texmgrf.parts.gaussian import autocovariance
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.coloring import Size
from texmgrf.sampling.growth import WindowedAnnealing, grow
from texmgrf.support.errors import InputError, instance, real_number
from texmgrf.support.given_keys import GivenKeys
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between

_USUAL_SPACING = 4
_LEAST_SITES = 16  # a side; a smaller lattice of labels has no order to learn
_ENOUGH_SITES = 44  # a side; a smaller source gets a finer grid
_AMPLE_SITES = 80  # a side; only a grid that keeps as many may be coarser than usual
_LEAST_KEPT = 0.75  # of the variance that a grid explains, for the next coarser one to be taken
_WINDOW_SHARE = 0.75  # of the lattice's side, at most, so that there are windows to weigh
_MOST_WINDOWS = 9  # every candidate's table of Q x Q is compared with each one's
_LONG_OFFSETS = (10, 32)  # sites: past most elements, and within the reach of a pair
_REGULAR = 0.1
_LEAST_OCTAVES = 2
_SEEDS = 8
_SEED_SIDE = 24
_RING = 4
_MARGIN = 10  # sites near a free border are in fewer cliques, and so less orderly
_LEAST_SAMPLE_SIDE = 112  # a smaller one tears, as it is made to show all of a source's variety
_LATTICE_SLACK = 48  # pixels to bend by, at the usual spacing: half of the largest period
_SLACK = 16  # without a lattice, bending would mostly follow chance

Picture = tuple[Tensor, Tensor]  # a (C, H, W) image and its (H, W) usable pixels


class LayoutField(Part):
    """A `layer` over texton labels, and the `annealing` that samples it.

    The layer's pieces are the seeds to grow from. They are cut from the learner's last samples.
    `regularity` is 1 if the source's labels repeat exactly at some long offset, and 0 if at none.
    """

    name = "layout"

    def __init__(self, layer: Layer, annealing: Annealing, regularity: float) -> None:
        super().__init__()
        self.layer = instance("layer", layer, Layer)
        instance("The layout's quantizer", layer.quantizer, TextonQuantizer)
        if layer.piece is None or layer.piece.ndim != 3:
            raise InputError("The layout field has no seeds to grow from.")
        self.annealing = instance("annealing", annealing, Annealing)
        self.regularity = real_number("regularity", regularity)

    @classmethod
    def fit(
        cls,
        example: Example,
        *,
        nesting: Nesting,
        annealing: Annealing,
        labels: Annotated[int, Between(2, 64)] = 32,
        spacing: Annotated[int, Between(0, 64)] = 0,
        chain_size: Annotated[int, Between(8, 1024)] = 96,
    ) -> "LayoutField | None":
        if "lattice" in example.parts:
            log.warning("The tessellation lays out this picture, so no field is sampled.")
            return None
        random = example.random.fork()
        pictures = _pictures(example)
        quantizer = _quantizer(pictures, labels, spacing, random)
        if quantizer is None:
            log.warning("The image is too small for a layout field, so no field is sampled.")
            return None
        data = _labeled(pictures, quantizer, random)
        side = _side(pictures) // quantizer.spacing
        fitted = replace(
            nesting,
            objective=nesting.objective.within(int(_WINDOW_SHARE * side)),
            chain_size=min(chain_size, side),
            periodic_source=False,  # the labels leave out the source's border
        )
        example.bar.total += 1 + sum(selector.rounds for selector in nesting.selectors)
        _announce_limits(example.given_keys, nesting, fitted)
        last = nested_on(Lesson(quantizer, data, fitted), example, random)
        samples = TrainingLevels(quantizer.levels, last.samples[0], last.samples)
        seeds = samples.crops(_SEEDS, min(_SEED_SIDE, fitted.chain_size), random)
        layout = cls(
            Layer(quantizer, last.field, last.targets, seeds), annealing, _regularity(data)
        )
        if layout.is_regular:
            # Coarser moments see the lattice's own tilt, which descent meets by wrecking a spot.
            finer_than_labels = quantizer.spacing.bit_length() - 1
            example.keep_octaves(max(finer_than_labels, _LEAST_OCTAVES))
        return layout

    @property
    def quantizer(self) -> TextonQuantizer:
        return instance("quantizer", self.layer.quantizer, TextonQuantizer)

    @property
    def is_regular(self) -> bool:
        return self.regularity >= _REGULAR

    def channel_counts(self) -> list[int]:
        return [self.quantizer.patches.shape[1]]

    def lay_out(self, size: Size, wraps: Wraps, random: Random) -> Tensor:
        """A periodic (1, C, H, W) picture of the field's sample.

        Along an axis that `wraps`, it is bent to whole periods. Along another, its last
        `torus.SEAM` pixels hold a seam, which is to be cut off.
        """
        scale = max(self.quantizer.spacing // _USUAL_SPACING, 1)
        slack = scale * (_LATTICE_SLACK if self.is_regular else _SLACK)
        labels = self.sample(torus.size_to_close(size, wraps, slack), random)
        return torus.closed(self.quantizer.decode(labels)[None], size, wraps, slack)

    def sample(self, size: Size, random: Random) -> Tensor:
        """(h, w) labels that cover a picture of `size` pixels."""
        rows, columns = (-(-side // self.quantizer.spacing) for side in size)
        height, width = (max(side + 2 * _MARGIN, _LEAST_SAMPLE_SIDE) for side in (rows, columns))
        field, seeds = self.layer.field, self.layer.piece
        assert seeds is not None
        seed = seeds[int(random.integers(len(seeds)))]
        steering = WindowedAnnealing(field, self.layer.targets, self.annealing, random)
        grown = grow(seed, (height, width), field.levels, _RING, steering.settle_ring, random)
        settled = steering.settle_all(grown)[0]
        top, left = (height - rows) // 2, (width - columns) // 2
        return settled[top : top + rows, left : left + columns]


def _announce_limits(given_keys: GivenKeys, asked: Nesting, fitted: Nesting) -> None:
    """Name the settings that the lattice of labels is too small for."""
    window = fitted.chain_size
    if isinstance(fitted.objective, MinimumLikelihood):
        window = min(window, fitted.objective.window)
        if fitted.objective != asked.objective:
            reason = f"is cut to {fitted.objective.window} for the layout field, to fit this image"
            given_keys.announce("objective.window", reason)
    for name, selector in zip(given_keys.selectors, fitted.selectors, strict=False):
        if getattr(selector, "radius", 0) > window // 2:
            reason = f"is cut to {window // 2}: half of a sample, or of a window"
            given_keys.announce(f"selectors.{name}.radius", reason)


def _pictures(example: Example) -> list[Picture]:
    sizes = [shot.known.shape for shot in example.windows]
    images = taken_apart(example.image, sizes)
    return list(zip(images, taken_apart(example.known, sizes), strict=True))


def _side(pictures: list[Picture]) -> int:
    """In pixels: about that of the largest square of usable pixels."""
    return max(min(*known.shape, int(known.sum() ** 0.5) * 5 // 4) for _, known in pictures)


def _whole_sites(known: Tensor, spacing: int) -> Tensor:
    """(H // spacing, W // spacing): the sites whose patch holds only usable pixels."""
    rows, columns = (side // spacing for side in known.shape)
    squares = known[: rows * spacing, : columns * spacing].reshape(rows, spacing, columns, spacing)
    return interior(squares.all(3).all(1), SPAN // 2)


def _patches(pictures: list[Picture], spacing: int, random: Random) -> Tensor:
    """A bounded sample of the sites' whole patches, (N, C, side, side)."""
    side = SPAN * spacing
    most_each = most_patches(len(pictures[0][0]), spacing) // len(pictures)
    found = []
    for image, known in pictures:
        y, x = random.subset(_whole_sites(known, spacing).nonzero(), most_each).unbind(1)
        patches = image.unfold(1, side, spacing).unfold(2, side, spacing)
        found.append(patches[:, y - 1, x - 1].transpose(0, 1))
    return torch.cat(found)


def _fitted(
    pictures: list[Picture], labels: int, spacing: int, random: Random
) -> tuple[TextonQuantizer | None, float]:
    """The textons at one spacing, and the share of the patches' variance that they explain."""
    large = [picture for picture in pictures if min(picture[1].shape) >= SPAN * spacing]
    if _side(pictures) // spacing < _LEAST_SITES:
        return None, 0.0
    patches = _patches(large, spacing, random)
    if len(patches) < (_LEAST_SITES - 2) ** 2:
        return None, 0.0
    quantizer = TextonQuantizer.of(patches, labels, random)
    return quantizer, quantizer.explained(patches) if quantizer else 0.0


def _quantizer(
    pictures: list[Picture], labels: int, spacing: int, random: Random
) -> TextonQuantizer | None:
    """At the given spacing or, for 0, at the coarsest whose textons still show the texture."""
    if spacing:
        return _fitted(pictures, labels, spacing, random)[0]
    side = _side(pictures)
    spacing = _USUAL_SPACING
    while spacing > 1 and side // spacing < _ENOUGH_SITES:
        spacing //= 2
    quantizer, explained = _fitted(pictures, labels, spacing, random)
    while side // (2 * spacing) >= _AMPLE_SITES and spacing < 32:
        spacing *= 2
        coarser, still_explained = _fitted(pictures, labels, spacing, random)
        if coarser is None or still_explained < _LEAST_KEPT * explained:
            break
        quantizer, explained = coarser, still_explained
    return quantizer


def _labeled(pictures: list[Picture], quantizer: TextonQuantizer, random: Random) -> TrainingLevels:
    """The pictures' labels side by side, without the sites on their borders."""
    spacing = quantizer.spacing
    grids = [
        (quantizer.encode(image)[1:-1, 1:-1], _whole_sites(known, spacing)[1:-1, 1:-1])
        for image, known in pictures
        if min(known.shape) >= SPAN * spacing
    ]
    labels, is_whole = side_by_side(grids)
    state = labels.where(is_whole, quantizer.levels).short()
    data = TrainingLevels.of(state, quantizer.levels, random)
    return replace(data, most_windows=_MOST_WINDOWS)


def _regularity(data: TrainingLevels) -> float:
    """The labels' autocorrelation, at the long offset where it is highest.

    Rare labels count for more than their share, since thin joints have such labels.
    """
    planes = fn.one_hot(data.pieces.long(), data.levels + 1).movedim(-1, 1)[:, :-1].float()
    is_known = planes.sum(1)
    shares = (planes.sum((0, 2, 3)) / is_known.sum())[:, None, None]
    weighted = (planes - shares) * shares.clamp(min=1e-6) ** -0.25 * is_known[:, None]
    nearest, farthest = _LONG_OFFSETS
    lags = min(farthest, is_known.shape[1] // 2), min(farthest, is_known.shape[2] // 2)
    pairs = autocovariance(is_known, 1, lags)
    covariances = autocovariance(weighted.flatten(0, 1), 1, lags) / pairs.clamp(min=1)
    correlations = covariances / covariances[lags].clamp(min=1e-9)
    dy, dx = (torch.arange(-lag, lag + 1.0, device=pairs.device) for lag in lags)
    is_long = torch.hypot(dy[:, None], dx) >= min(nearest, *lags)
    return float((correlations * (is_long & (pairs > 0.2 * pairs.max()))).max())
