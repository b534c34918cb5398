"""Lowering the energy of a field whose cliques are whole patches, coarse to fine.

A clique's potential is its distance to the nearest patch of the source. Search and vote alternate,
after Wexler, Shechtman and Irani, "Space-time completion of video".
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.patches import whole_patches
from texmgrf.images.resampling import Wraps
from texmgrf.parts.photo.layout import Layout
from texmgrf.parts.photo.octaves import CHANNELS, SIDE, Octave
from texmgrf.parts.photo.places import Places
from texmgrf.support.randomness import Random

_LEAST_STEP = 4  # of a piece, in coarse pixels: with its overlap it holds one patch
_STRIDE = 2  # between patches: 16 still vote on each pixel
_ROUNDS = (2, 3, 5)  # at the finest octave, the next, and the coarser ones, which cost little
_TRIES = (2, 6, 16)  # random candidates a round, likewise
_OVERUSE = (
    0.3  # a source patch's distance rises by this share at its fair use, or smooth areas spread
)
_TRUST = 16.0  # a patch at this distance, a quarter of a variance a pixel, has half a vote
_WIDTH = 2.0  # the deviation of a patch's window while the search goes on
_LAST_WIDTH = 0.8  # in the last vote: a pixel comes from its nearest patches, and stays sharp


def _folded(lines: Tensor, length: int, wraps: bool) -> Tensor:
    return lines % length if wraps else lines.clamp(0, length - 1)


class Matches:
    """At one octave, where in the source each of the target's patches comes from.

    Patches lie `_STRIDE` apart. On a torus they run over the edge; elsewhere they stay inside.
    """

    def __init__(
        self, source: Octave, target: Octave, free: Tensor, octave: int, wraps: Wraps
    ) -> None:
        self.source, self.target, self.octave, self.wraps = source, target, octave, wraps
        self.size = target.known.shape
        self.grid, self.lines = [], []  # `lines` are the stored rows and columns, as the target's
        for length, is_closed in zip(self.size, wraps, strict=True):
            count = -(-(length if is_closed else max(length - SIDE, 0) + _STRIDE) // _STRIDE)
            self.grid.append(count)
            self.lines.append(
                _folded(torch.arange((count - 1) * _STRIDE + SIDE), length, is_closed)
            )
        axes = [torch.arange(count, dtype=torch.int32) * _STRIDE for count in self.grid]
        self.corners = torch.stack(torch.meshgrid(*axes, indexing="ij"), 2)
        is_moving = ~whole_patches(~self._stored(free))[::_STRIDE, ::_STRIDE]
        places = self.corners[..., 0] * len(self.lines[1]) + self.corners[..., 1]
        self.sites, self.is_whole = places.where(is_moving, -1), whole_patches(source.known)
        self.choices = self.is_whole.flatten().nonzero()[:, 0]
        self.origins, self.costs = torch.zeros_like(self.corners), torch.zeros(self.grid)

    def _stored(self, image: Tensor) -> Tensor:
        return image.index_select(0, self.lines[0]).index_select(1, self.lines[1])

    def _places(self) -> tuple[Tensor, Tensor]:
        """The origins' rows and columns at this octave."""
        rows, columns = (self.origins + (1 << self.octave >> 1) >> self.octave).unbind(2)
        return rows.clamp(0, len(self.is_whole) - 1), columns.clamp(0, self.is_whole.shape[1] - 1)

    def begin(self, origins_of: Callable[[Any], Any], size: Sequence[int]) -> None:
        """Take each patch's origin from that of its middle, in an image of that finest size."""
        corners, ends = self.corners.numpy() << self.octave, np.array(size)
        middles = corners + (SIDE << self.octave) // 2
        middles = np.where(self.wraps, middles, np.minimum(middles, ends - 1))
        self.origins = torch.from_numpy(origins_of(middles % ends) - middles + corners).int()

    def inherit(self, coarser: "Matches") -> None:
        """Each patch takes the shift of the coarser patch whose middle is nearest its own."""
        self.origins = coarser.origins
        for axis, (count, length, wraps) in enumerate(
            zip(self.grid, self.size, self.wraps, strict=True)
        ):
            own = torch.arange(count)
            parents = _folded((own - SIDE // (2 * _STRIDE)) // 2, coarser.grid[axis], wraps)
            steps = (own - 2 * parents) * _STRIDE
            steps = (steps + length // 2) % length - length // 2 if wraps else steps
            self.origins = self.origins.index_select(axis, parents)
            self.origins[..., axis] += steps.unsqueeze(1 - axis) << self.octave

    def voted(self, source: Tensor, width: float = _LAST_WIDTH) -> Tensor:
        """(h, w, 4) values of the source -> (H, W, 4): the weighted mean of the patches."""
        from texmgrf.parts.photo.kernels import patch_votes
        from texmgrf.support.compiled import runtime

        rows, columns = self._places()
        bump = (-(((torch.arange(SIDE) - (SIDE - 1) / 2) / width) ** 2) / 2).exp()
        # A patch that is not yet whole in the source votes only where no other does.
        weights = (
            (self.sites >= 0)
            * torch.where(self.is_whole[rows, columns], 1, 1e-12)
            / (1 + self.costs / _TRUST)
        )
        sums = torch.zeros(*map(len, self.lines), 2 * CHANNELS)
        arrays = source, rows * source.shape[1] + columns, weights, bump[:, None] * bump
        runtime.run(patch_votes, *(x.numpy() for x in arrays), _STRIDE, sums.numpy())
        for axis, length in enumerate(self.size):
            beyond = sums.narrow(axis, length, sums.shape[axis] - length)
            sums = sums.narrow(axis, 0, length)
            if self.wraps[axis]:
                sums.index_add_(axis, self.lines[axis][length:], beyond.clone())
        return sums[..., :CHANNELS] / sums[..., CHANNELS:].clamp_(min=1e-30)

    def rendered(self, source: Tensor) -> Tensor:
        """Any (C, h, w) planes that are aligned with the source -> (C, H, W)."""
        packs = (fn.pad(x.permute(1, 2, 0), (0, CHANNELS - len(x))) for x in source.split(CHANNELS))
        votes = [self.voted(pack.contiguous()).permute(2, 0, 1) for pack in packs]
        return torch.cat(votes)[: len(source)]

    def _handicaps(self) -> Tensor:
        rows, columns = (x[self.sites >= 0] // SIDE for x in self._places())
        height, width = (-(-n // SIDE) for n in self.is_whole.shape)
        uses = (rows * width + columns).bincount(minlength=height * width).view(height, width)
        fair = max(len(rows) / len(self.choices), 1 / _STRIDE**2) * SIDE**2
        handicaps = (
            (1 + _OVERUSE * uses / fair).repeat_interleave(SIDE, 0).repeat_interleave(SIDE, 1)
        )
        return handicaps[: len(self.is_whole), : self.is_whole.shape[1]].where(
            self.is_whole, torch.inf
        )

    def improve(self, random: Random) -> None:
        from texmgrf.parts.photo.kernels import patch_search
        from texmgrf.support.compiled import runtime

        effort = min(self.octave, len(_ROUNDS) - 1)
        for _ in range(_ROUNDS[effort]):
            image = self.target.values.where(
                self.target.known[..., None], self.voted(self.source.values, _WIDTH)
            )
            after = self.origins.clone()
            settings = torch.tensor([self.octave, _STRIDE, _TRIES[effort], random.seed()])
            arrays = (
                self.source.values,
                self._handicaps(),
                self.choices,
                self._stored(image),
                self.sites,
            )
            runtime.run(
                patch_search,
                *(x.numpy() for x in (*arrays, self.origins, after, self.costs, settings)),
            )
            self.origins = after


def solve(
    source: Sequence[Octave],
    target: Sequence[Octave],
    free: Tensor,
    wraps: Wraps,
    pieces: Sequence[float],
    random: Random,
    advance: Callable[[float], object] = lambda _: None,
) -> Matches:
    """The finest octave's matches for the (H, W) free pixels.

    There is one start for each side in `pieces`, and the one of least energy is kept.
    `advance` is told each share of the work that is done.
    """
    frees = [free]
    for _ in target[1:]:
        frees.append(fn.max_pool2d(frees[-1][None].byte(), 2, ceil_mode=True)[0] > 0)
    top, places, starts = len(target) - 1, Places(source[-1]), []
    for side in pieces:
        step = min(max(round(side / 2**top), _LEAST_STEP), int(places.shape.min()) // 2)
        layout = Layout(places, source[0], target, frees[top], wraps).run(step, random)
        starts.append(Matches(source[top], target[top], frees[top], top, wraps))
        starts[-1].begin(layout.origins_of, free.shape)
        starts[-1].improve(random)
        advance(0.4 / len(pieces))
    matches = min(starts, key=lambda start: float(start.costs.sum()))
    for octave in reversed(range(top)):
        coarser, matches = (
            matches,
            Matches(source[octave], target[octave], frees[octave], octave, wraps),
        )
        matches.inherit(coarser)
        matches.improve(random)
        advance(0.4 / 4**octave)
    return matches
