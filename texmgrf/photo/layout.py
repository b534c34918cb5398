"""The start of the search: pieces of the source, each chosen to continue what is around it.

A layout here is such an arrangement of pieces, and is unrelated to the layout field. The search
needs one because patches that start independently vote for the mean, and never recover.

The area to fill is divided into a grid of cores. A piece covers a window, which is its core and a
margin that overlaps its neighbors, and a graph cut decides how much of the margin it keeps. Each
piece is placed at the coarsest octave and then aligned at the finest, so it lands at an offset at
which the texture repeats. That keeps lattices and courses whole. Under a guide, a core is divided
further where no place in the source has the regions that its window asks for.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage
from torch import Tensor

from texmgrf.ops.geometry import Wraps
from texmgrf.ops.tiles import Box, grown, within
from texmgrf.photo.mixing import Photographs
from texmgrf.photo.octaves import Octave
from texmgrf.photo.places import Places
from texmgrf.photo.seams import cut
from texmgrf.support.randomness import Random

Index = tuple[np.ndarray, ...]  # rows and columns, which pick pixels from an array

LEAST_CORE_SIDE = 4  # in coarse pixels: with its margin, a piece then holds one patch
_MARGIN = 0.3  # of a piece's core, on each side: room for the seam to go around an element
_LEAST_MARGIN = 2  # in coarse pixels
_LEAST_CORES_AROUND_TORUS = 3  # a piece cannot be its own neighbor
_ORDER_NOISE = 1.2  # a core's depth in a hole is multiplied at random by up to this
_COST_NOISE = 0.3  # costs are raised at random by up to this share, so that seeds differ
_OVERUSE = 0.5  # a place's cost rises by this share for each fair share of use
_NEARBY_USE = 1.0  # and by this much more if a piece nearby has used it: a landmark would repeat
_CONTINUATION_FACTOR = 1e6  # on the cost of the places that continue a neighbor in the source
_RIM_FALLOFF = 0.5  # in windows: how fast the surroundings of a hole cease to count
_MOST_MISSED_SHARE = 0.08  # of a window's regions, before its core is divided
_REGION_WEIGHT = 80.0  # in nats, for missing all of them
_MOST_REGION_NATS = 40
_ALIGNED_POINTS = 600  # enough to find a thin joint in the overlap
_ALIGNMENT_STEPS = 4  # the moves that one round of alignment tries in each direction


class Layout:
    """An arrangement of pieces of the source over the free pixels of a target image.

    Coarse pixels are those of the coarsest octave, and fine pixels those of the finest.

    Args:
        places: The source's coarsest octave, ready for scoring.
        source: The source's finest octave.
        target: The target's octaves, finest first.
        free: The (h, w) coarse pixels to cover.
        wraps: The axes along which the target is periodic.
        photographs: Those that the source is joined from, if they are to take turns.

    Attributes:
        canvas: The (h, w, 4) coarse features of the target, with the pieces placed so far.
        is_fixed: The (h, w) coarse pixels that the target gives, and that no piece changes.
        is_filled: Those that are fixed, or covered by a piece.
        owners: The (h, w) number of each coarse pixel's piece, or -1.
        corners: The (N, 2) top left corner of each piece's window in the target, in fine pixels.
        origins: The (N, 2) fine pixels of the source that those corners are copied from.
        source_cores: The coarse pixels of the source that each piece's core has used.
        uses: How many cores have used each coarse pixel of the source.
        fair_use: What `uses` would come to if all were used alike, and at least 1.
    """

    def __init__(
        self,
        places: Places,
        source: Octave,
        target: Sequence[Octave],
        free: Tensor,
        wraps: Wraps,
        photographs: Photographs | None,
    ) -> None:
        self.places = places
        self.photographs = photographs
        self.regions = None if target[-1].regions is None else target[-1].regions.numpy()
        self.wraps = wraps
        self.octave = len(target) - 1
        self.fine_source = source.values.numpy()
        self.fine_target = target[0].values.numpy()
        self.fine_known = target[0].known.numpy()

        self.canvas = target[-1].values.numpy().copy()
        self.is_free = free.numpy()
        self.is_fixed = target[-1].known.numpy()
        self.is_filled = self.is_fixed.copy()
        self.owners = np.full(free.shape, -1)

        self.corners = np.zeros((0, 2), int)
        self.origins = np.zeros((0, 2), int)
        self.source_cores: list[Index] = []
        self.uses = np.zeros(places.shape)
        self.fair_use = max(self.is_free.sum() / places.known.sum(), 1)

    def cover(self, core_side: int, random: Random) -> None:
        """Cover the free pixels with pieces whose cores are up to `core_side` coarse pixels."""
        rng = np.random.default_rng(random.key())
        cores = self._cores(core_side)
        if self.is_fixed.any():  # work inward from what is known
            depths = ndimage.distance_transform_edt(~self.is_fixed)
            cores.sort(key=lambda core: (1 + depths[core].mean()) * rng.uniform(1, _ORDER_NOISE))
        for core in cores:
            for window, part in self._divided(core, core_side):
                self._add_piece(window, part, rng)

    def origins_of(self, pixels: np.ndarray) -> np.ndarray:
        """Map (..., 2) fine pixels of the target to the source, each by its nearest piece."""
        nearest_owned = ndimage.distance_transform_edt(
            self.owners < 0, return_distances=False, return_indices=True
        )
        return self._origins_by(self.owners[*nearest_owned], pixels)

    def _cores(self, side: int) -> list[Box]:
        row_spans = _even_spans(np.any(self.is_free, axis=1), side, self.wraps.y)
        column_spans = _even_spans(np.any(self.is_free, axis=0), side, self.wraps.x)
        grid = itertools.product(row_spans, column_spans)
        return [core for core in grid if self.is_free[core].any()]

    def _divided(self, core: Box, side: int) -> Iterator[tuple[Box, Box]]:
        """Yield the windows and cores of the pieces that cover a core of about that side."""
        window = self._window_around(core, max(round(_MARGIN * side), _LEAST_MARGIN))
        is_whole = self.regions is None or side <= LEAST_CORE_SIDE
        if is_whole or self._missed_regions(window).min() <= _MOST_MISSED_SHARE:
            yield window, core
            return
        for quarter in itertools.product(*map(_halves, core)):
            yield from self._divided((quarter[0], quarter[1]), math.ceil(side / 2))

    def _missed_regions(self, window: Box) -> np.ndarray:
        assert self.regions is not None
        return self.places.region_mismatch(self.regions[self._index_of(window)[0]])

    def _window_around(self, core: Box, margin: int) -> Box:
        """Add a margin to a core. It runs over the edge of a torus, and stops at any other."""
        rows, columns = grown(core, margin, self.owners.shape)
        if self.wraps.y:
            rows = slice(core[0].start - margin, core[0].stop + margin)
        if self.wraps.x:
            columns = slice(core[1].start - margin, core[1].stop + margin)
        return rows, columns

    def _index_of(self, window: Box, reach: int = 0) -> tuple[Index, np.ndarray]:
        """Index a window and `reach` pixels around it, wrapping around every edge.

        The mask that comes with the index is false beyond an edge that is not periodic.
        """
        height, width = self.owners.shape
        rows, columns = (np.arange(span.start - reach, span.stop + reach) for span in window)
        row_exists = self.wraps.y | ((rows >= 0) & (rows < height))
        column_exists = self.wraps.x | ((columns >= 0) & (columns < width))
        return np.ix_(rows % height, columns % width), row_exists[:, None] & column_exists

    def _add_piece(self, window: Box, core: Box, rng: np.random.Generator) -> None:
        """Choose the best place in the source for one window, and paste it in."""
        index, _ = self._index_of(window)
        filled = self.is_filled[index]
        differences = self.places.overlap_differences(self.canvas[index], filled)
        costs = differences * self._cost_factors(window, core)
        costs *= 1 + _COST_NOISE * rng.random(costs.shape)
        y, x = np.unravel_index(costs.argmin(), costs.shape)
        corner = self._fine_corner(window)
        origin = self._aligned(corner, np.array([y, x]) << self.octave, filled, rng)

        in_core = np.zeros_like(filled)
        in_core[within(core, window)] = True
        free_core = in_core & self.is_free[index]
        height, width = filled.shape
        self._paste(self.places.values[y : y + height, x : x + width], index, free_core)

        rows, columns = np.nonzero(free_core)
        source_core = (rows + y, columns + x)
        self.source_cores.append(source_core)
        self.uses[source_core] += 1
        self.corners = np.vstack([self.corners, corner])
        self.origins = np.vstack([self.origins, origin])

    def _paste(self, new: np.ndarray, index: Index, free_core: np.ndarray) -> None:
        """Join the next piece's (h, w, 4) features to the canvas, along the least visible seam."""
        old = self.canvas[index]
        filled = self.is_filled[index]
        fixed = self.is_fixed[index]
        owners = self.owners[index]
        is_border = np.ones_like(filled)
        is_border[1:-1, 1:-1] = False
        must_be_new = ~filled | (free_core & (owners < 0))
        must_be_old = (is_border | fixed) & ~must_be_new

        differences = np.sqrt(np.square(new - old).sum(2))
        differences[~filled] = differences[filled].mean() if filled.any() else 0
        taken = cut(differences, must_be_old, must_be_new)

        piece_number = len(self.corners)
        self.canvas[index] = np.where((taken & ~fixed)[..., None], new, old)
        self.owners[index] = np.where(taken, piece_number, owners)
        self.is_filled[index] = True

    def _cost_factors(self, window: Box, core: Box) -> np.ndarray:
        """Return what raises or lowers each place's cost, besides its difference in the overlap."""
        nearby, exists = self._index_of(window, self.places.reach)
        surroundings = self.canvas[nearby]
        neighbors = np.setdiff1d(self.owners[nearby][exists], -1)
        window_size = _size_of(window)
        core_size = _size_of(core)

        factors = self.places.phase_mismatch(surroundings, self.is_filled[nearby] & exists)
        if not self.is_fixed.any():
            self._bar_continuations(factors, window, neighbors)
        fixed = self.is_fixed[nearby] & exists
        if fixed.any():
            weights = fixed * _nearness(fixed.shape, _RIM_FALLOFF * max(window_size))
            factors *= self.places.descriptor_mismatch(
                surroundings, weights, window_size, core_size
            )

        if self.regions is not None:
            missed = self._missed_regions(window)
            factors *= np.exp(
                np.minimum(_REGION_WEIGHT * (missed - missed.min()), _MOST_REGION_NATS)
            )
        if self.photographs is not None:
            by_column = self.photographs.turn_factors(self.uses, self.octave)
            factors *= by_column[window_size[1] // 2 :][: factors.shape[1]]

        overuse = _OVERUSE * self.uses / self.fair_use
        for neighbor in neighbors:
            overuse[self.source_cores[neighbor]] += _NEARBY_USE
        return factors * (1 + self.places.core_means(overuse, window_size, core_size))

    def _bar_continuations(self, factors: np.ndarray, window: Box, neighbors: np.ndarray) -> None:
        """Rule out the places around each neighbor's own continuation in the source.

        They match perfectly, so the pieces of a new image would join up into the source again.
        """
        corner = self._fine_corner(window)
        for neighbor in neighbors:
            y, x = self._in_source(corner, neighbor) >> self.octave
            rows = slice(max(y - 2, 0), max(y + 4, 0))
            columns = slice(max(x - 2, 0), max(x + 4, 0))
            factors[rows, columns] = _CONTINUATION_FACTOR

    def _aligned(
        self, corner: np.ndarray, origin: np.ndarray, filled: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Refine a window's origin at the finest octave: a fine weave or joint shows only there.

        `corner` and `origin` are in fine pixels, and `filled` is the window's coarse overlap.
        """
        if self.octave == 0 or not filled.any():
            return origin
        offsets, wanted = self._overlap_samples(corner, filled, rng)
        if len(offsets) == 0:
            return origin

        scale = 2**self.octave
        fine_window_size = np.multiply(filled.shape, scale)
        last_origin = np.subtract(self.fine_source.shape[:2], fine_window_size).clip(0)
        reach = scale
        while reach > 0:  # each round searches a finer grid around the best of the last
            stride = max(reach // _ALIGNMENT_STEPS, 1)
            steps = sorted(range(-reach, reach + 1, stride), key=abs)  # of equals, the least wins
            moves = np.array(list(itertools.product(steps, steps)))
            tried = (origin + moves).clip(0, last_origin)
            errors = self._source_at(tried[:, None] + offsets) - wanted
            squared_errors = np.einsum("tnc,tnc->t", errors, errors)
            origin = tried[squared_errors.argmin()]
            reach = stride // 2
        return origin

    def _overlap_samples(
        self, corner: np.ndarray, filled: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw fine pixels of an overlap: (n, 2) offsets from its corner, and (n, 4) features."""
        scale = 2**self.octave
        coarse_offsets = np.argwhere(filled)
        offsets = coarse_offsets[rng.integers(len(coarse_offsets), size=_ALIGNED_POINTS)] * scale
        offsets += rng.integers(scale, size=offsets.shape)
        pixels = (corner + offsets) % self.fine_known.shape

        # A pixel's features are the target's where it is known, and otherwise those of its piece.
        features = self.fine_target[*pixels.T]
        is_known = self.fine_known[*pixels.T]
        is_pasted = ~is_known & (self.owners[*(pixels // scale).T] >= 0)
        features[is_pasted] = self._source_at(self._origins_by(self.owners, pixels[is_pasted]))
        has_features = is_known | is_pasted
        return offsets[has_features], features[has_features]

    def _fine_corner(self, window: Box) -> np.ndarray:
        return np.array([span.start for span in window]) << self.octave

    def _source_at(self, pixels: np.ndarray) -> np.ndarray:
        """Read the (..., 4) features at (..., 2) fine pixels, which are clipped to the source."""
        height, width, channels = self.fine_source.shape
        rows = pixels[..., 0].clip(0, height - 1)
        columns = pixels[..., 1].clip(0, width - 1)
        return self.fine_source.reshape(-1, channels).take(rows * width + columns, 0)

    def _origins_by(self, owners: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """Map (..., 2) fine pixels to the source, by the pieces that the (h, w) `owners` name."""
        pieces = owners[pixels[..., 0] >> self.octave, pixels[..., 1] >> self.octave]
        return self._in_source(pixels, pieces)

    def _in_source(self, pixels: np.ndarray, pieces: np.ndarray | int) -> np.ndarray:
        """Map (..., 2) fine pixels to the source, each as the piece of that number does."""
        offsets = pixels - self.corners[pieces]
        # On a torus, go the way around that ends nearest the middle of a piece.
        size = np.array(self.fine_known.shape)
        slack = np.maximum(size - (self.places.reach << self.octave), 0) // 2
        offsets = np.where(self.wraps, (offsets + slack) % size - slack, offsets)
        return self.origins[pieces] + offsets


def _even_spans(is_free: np.ndarray, most: int, wraps: bool) -> list[slice]:
    """Divide each run of free rows or columns evenly into spans of up to `most`."""
    spans = []
    runs, _ = ndimage.label(is_free)
    for (run,) in ndimage.find_objects(runs):
        count = math.ceil((run.stop - run.start) / most)
        if wraps and is_free.all():
            count = max(count, min(_LEAST_CORES_AROUND_TORUS, len(is_free)))
        ends = np.linspace(run.start, run.stop, count + 1).round().astype(int)
        spans += [slice(start, stop) for start, stop in itertools.pairwise(ends)]
    return spans


def _halves(span: slice) -> list[slice]:
    middle = (span.start + span.stop) // 2
    return [span] if middle == span.start else [slice(span.start, middle), slice(middle, span.stop)]


def _size_of(box: Box) -> list[int]:
    return [span.stop - span.start for span in box]


def _nearness(size: Sequence[int], falloff: float) -> np.ndarray:
    """Return weights of that size which fall by 1/e every `falloff` pixels from the middle."""
    dy, dx = (np.abs(np.arange(length) - length / 2) / falloff for length in size)
    return np.exp(-np.hypot(dy[:, None], dx))
