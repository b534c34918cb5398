"""The start of the search: pieces of the source, each chosen to continue what is around it.

Patches that start independently vote for the mean, and never recover. A piece is placed at a
coarse octave and then aligned at the finest, so it lands at an offset at which the texture repeats.
That keeps lattices and courses whole.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage
from torch import Tensor

from texmgrf.images.resampling import Wraps
from texmgrf.images.tiles import Box, grown, within
from texmgrf.parts.photo.octaves import Octave
from texmgrf.parts.photo.places import Places
from texmgrf.parts.photo.seams import Plane, cut
from texmgrf.support.randomness import Random

_OVERLAP = 0.3  # of a piece's core, on each side: room for the seam to go around an element
_OVERUSE = 0.5  # a place's cost rises by this share for each fair share of use
_ECHO = 1.0  # and by this much more if a piece nearby has used it: a landmark would repeat
_LUCK = 0.3  # costs are raised at random by up to this share, so that seeds differ
_NEAR = 0.5  # in pieces: how fast the surroundings of a hole cease to count
_ALIGNED_POINTS = 600  # enough to find a thin joint in the overlap


class Layout:
    """`owners` is each coarse pixel's piece, or -1.

    A piece has a corner in the image and an origin in the source, in the finest octave's pixels.
    """

    def __init__(
        self, places: Places, source: Octave, target: Sequence[Octave], due: Tensor, wraps: Wraps
    ) -> None:
        """`source` is the finest octave, and `due` the mask of the coarse pixels to cover."""
        self.places, self.wraps, self.octave = places, wraps, len(target) - 1
        self.finest = source.values.numpy()
        self.target, self.known = target[0].values.numpy(), target[0].known.numpy()
        self.canvas, self.is_fixed = target[-1].values.numpy().copy(), target[-1].known.numpy()
        self.is_filled, self.is_due = self.is_fixed.copy(), due.numpy()
        self.owners = np.full(due.shape, -1)
        self.corners, self.origins = np.zeros((2, 0, 2), int)
        self.cores: list[tuple[Plane, Plane]] = []  # each piece's rows and columns in the source
        self.uses = np.zeros(places.shape)
        self.fair = max(self.is_due.sum() / places.known.sum(), 1)

    def run(self, step: int, random: Random) -> "Layout":
        """Cover all that is due with pieces whose cores are up to `step` coarse pixels wide."""
        rng, margin = np.random.default_rng(random.seed()), max(round(_OVERLAP * step), 2)
        cores = self._cores(step)
        if self.is_fixed.any():  # inward from what is known
            depths = ndimage.distance_transform_edt(~self.is_fixed)
            cores.sort(key=lambda core: (1 + depths[core].mean()) * rng.uniform(1, 1.2))
        for core in cores:
            free = grown(core, margin, self.owners.shape)
            rows, columns = (
                slice(part.start - margin, part.stop + margin) if wraps else inside
                for part, inside, wraps in zip(core, free, self.wraps, strict=True)
            )
            self._place((rows, columns), core, rng)
        return self

    def _cores(self, step: int) -> list[Box]:
        axes: list[list[slice]] = [[], []]
        for spans, due, wraps in zip(axes, map(self.is_due.any, (1, 0)), self.wraps, strict=True):
            for (run,) in ndimage.find_objects(ndimage.label(due)[0]):
                count = -(-(run.stop - run.start) // step)
                if wraps and due.all():  # a piece cannot be its own neighbor
                    count = max(count, min(3, np.size(due)))
                edges = np.linspace(run.start, run.stop, count + 1).round().astype(int)
                spans += [slice(*ends) for ends in itertools.pairwise(edges)]
        return [core for core in itertools.product(axes[0], axes[1]) if self.is_due[core].any()]

    def _around(self, window: Box, reach: int = 0) -> tuple[Any, Plane]:
        """The index of a window that may run over the edge, and the mask of what exists of it."""
        lines = [np.arange(part.start - reach, part.stop + reach) for part in window]
        axes = list(zip(lines, self.owners.shape, self.wraps, strict=True))
        rows, columns = (wraps | (x >= 0) & (x < length) for x, length, wraps in axes)
        return np.ix_(*(x % length for x, length, _ in axes)), rows[:, None] & columns

    def _place(self, window: Box, core: Box, rng: np.random.Generator) -> None:
        (at, _), corner = self._around(window), np.array([part.start for part in window])
        old, filled = self.canvas[at], self.is_filled[at]
        in_core = np.zeros_like(filled)
        in_core[within(core, window)] = True
        costs = self.places.differences(old, filled) * self._factors(window, core)
        costs *= 1 + _LUCK * rng.random(costs.shape)
        y, x = np.unravel_index(costs.argmin(), costs.shape)
        origin = self._aligned(corner, np.array([y, x]), filled, rng)

        new, is_edge = (
            self.places.values[y : y + len(old), x : x + old.shape[1]],
            np.ones_like(filled),
        )
        is_edge[1:-1, 1:-1] = False
        must_be_new = ~filled | in_core & self.is_due[at] & (self.owners[at] < 0)
        differences = np.sqrt(np.square(new - old).sum(2))
        differences[~filled] = differences[filled].mean() if filled.any() else 0
        taken = cut(differences, (is_edge | self.is_fixed[at]) & ~must_be_new, must_be_new)
        self.canvas[at] = np.where((taken & ~self.is_fixed[at])[..., None], new, old)
        self.owners[at] = np.where(taken, len(self.corners), self.owners[at])
        self.is_filled[at] = True
        rows, columns = np.nonzero(in_core & self.is_due[at])
        self.cores.append((rows + y, columns + x))
        self.uses[self.cores[-1]] += 1
        self.corners = np.vstack([self.corners, corner << self.octave])
        self.origins = np.vstack([self.origins, origin])

    def _factors(self, window: Box, core: Box) -> Plane:
        """What raises or lowers each place's cost, besides its difference in the overlap."""
        wide, exists = self._around(window, self.places.reach)
        sides, core_sides = ([part.stop - part.start for part in box] for box in (window, core))
        around, uses = self.canvas[wide], _OVERUSE * self.uses / self.fair
        factors = self.places.discord(around, self.is_filled[wide] & exists)
        corner = np.array([part.start for part in window]) << self.octave
        for owner in np.setdiff1d(self.owners[wide][exists], -1):
            uses[self.cores[owner]] += _ECHO
            if not self.is_fixed.any():  # or the pieces would join up into the source again
                y, x = self.origins[owner] + self._from_corner(corner, owner) >> self.octave
                factors[max(y - 2, 0) : max(y + 4, 0), max(x - 2, 0) : max(x + 4, 0)] = 1e6
        if (fixed := self.is_fixed[wide] & exists).any():
            steps = [np.abs(np.arange(n) - n / 2) / (_NEAR * max(sides)) for n in fixed.shape]
            nearness = np.exp(-np.hypot(steps[0][:, None], steps[1]))
            factors *= self.places.strangeness(around, fixed * nearness, sides, core_sides)
        return factors * (1 + self.places.means(uses, sides, core_sides))

    def _aligned(
        self, corner: Plane, origin: Plane, filled: Plane, rng: np.random.Generator
    ) -> Plane:
        """The origin at the finest octave: a fine weave or a thin joint shows only there."""
        cells, scale = np.argwhere(filled), 2**self.octave
        if not len(cells) or not self.octave:
            return origin * scale
        steps = cells[rng.integers(len(cells), size=_ALIGNED_POINTS)] * scale
        steps += rng.integers(scale, size=steps.shape)
        pixels = (corner * scale + steps) % self.known.shape
        wanted, counts = self.target[*pixels.T], self.known[*pixels.T]
        is_placed = ~counts & (self.owners[*(pixels // scale).T] >= 0)
        wanted[is_placed] = self._source_at(self._origins(pixels[is_placed], self.owners))
        steps, wanted = steps[counts | is_placed], wanted[counts | is_placed]
        best, reach = origin * scale, scale
        room = np.subtract(self.finest.shape[:2], np.multiply(filled.shape, scale)).clip(0)
        while reach and len(steps):
            stride = max(reach // 4, 1)
            moves = sorted(range(-reach, reach + 1, stride), key=abs)  # of equals, the least move
            tried = (best + np.array(list(itertools.product(moves, moves)))).clip(0, room)
            errors = self._source_at(tried[:, None] + steps) - wanted
            best, reach = tried[np.einsum("tnc,tnc->t", errors, errors).argmin()], stride // 2
        return best

    def _source_at(self, pixels: Plane) -> Plane:
        height, width, channels = self.finest.shape
        flat = pixels[..., 0].clip(0, height - 1) * width + pixels[..., 1].clip(0, width - 1)
        return self.finest.reshape(-1, channels).take(flat, 0)

    def _from_corner(self, pixels: Plane, owners: Any) -> Plane:
        steps, size = pixels - self.corners[owners], np.array(self.known.shape)
        # On a torus, the way that ends nearest the middle of a piece.
        slack = np.maximum(size - (self.places.reach << self.octave), 0) // 2
        return np.where(self.wraps, (steps + slack) % size - slack, steps)

    def _origins(self, pixels: Plane, owners: Plane) -> Plane:
        found = owners[pixels[..., 0] >> self.octave, pixels[..., 1] >> self.octave]
        return self.origins[found] + self._from_corner(pixels, found)

    def origins_of(self, pixels: Plane) -> Plane:
        """(..., 2) finest pixels -> theirs in the source, by the piece that is nearest."""
        nearest = ndimage.distance_transform_edt(self.owners < 0, None, False, True)
        return self._origins(pixels, self.owners[*nearest])
