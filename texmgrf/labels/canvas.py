"""The torus on which labels are sampled, and the cut that takes the result from it.

Along an axis that is not to wrap, the torus is longer than the result. Free borders would cost
less, but a site at one is in fewer cliques, and so takes the wrong label too often.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.labels.layer import Placed
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.lattice import slices_of
from texmgrf.support.randomness import Random

_LEAST_MARGIN = 8  # sites, between the two borders of a result that does not wrap
_COARSE_MARGIN = 2  # or so many at the coarsest octave, if that is more
# By the number of axes. Fewer free sites have too few cliques for their histograms to be steered.
_LEAST_FREE_SITES = {2: 128**2, 3: 48**3}
_MOST_CUTS = 256
_MOST_SITES_IN_CUTS = 2**24


def canvas_size(
    size: Sequence[int], wraps: Sequence[bool], octaves: int, given_sites: int
) -> list[int]:
    """The size to sample, for a result of `size` in which so many sites are given."""
    spacing = 2 ** (octaves - 1)
    margin = max(_LEAST_MARGIN, _COARSE_MARGIN * spacing)
    sides = [side if wrap else side + margin for side, wrap in zip(size, wraps, strict=True)]
    # A given site settles much of what its site at the coarsest octave covers.
    settled = min(given_sites * spacing ** len(size), math.prod(size))
    open_axes = [axis for axis, wrap in enumerate(wraps) if not wrap]
    while open_axes and math.prod(sides) - settled < _LEAST_FREE_SITES[len(size)]:
        shortest_axis = min(open_axes, key=sides.__getitem__)
        sides[shortest_axis] += spacing
    return sides


def corner(size: Sequence[int]) -> tuple[slice, ...]:
    """The index of the first sites of a canvas, which hold a result of `size`."""
    return tuple(slice(side) for side in size)


def closest_cut(
    state: Tensor, size: Sequence[int], placed: Sequence[Placed], random: Random
) -> Tensor:
    """Cut a piece of `size` from levels that wrap around, where it is most like the source.

    Only the whole torus was steered, so its pieces differ a little in their fractions and their
    two-point correlations. A large piece hardly does, and so fewer are tried.
    """
    tries = min(_MOST_SITES_IN_CUTS // state.numel(), _MOST_CUTS)
    if tries < 2 or state.shape == tuple(size):
        return state[corner(size)]
    compared = [own.only(lambda feature: len(feature.sites) <= 2) for own in placed]
    all_histograms = [Histograms(own.features) for own in compared]

    def error(piece: Tensor) -> Tensor:
        terms = []
        for own, histograms in zip(compared, all_histograms, strict=True):
            frequencies = histograms.pooled(slices_of(piece, own.plane))
            errors = histograms.sums((frequencies - own.targets).square())
            terms.append(errors[0] + errors.mean())  # the fractions count as all pairs do
        return torch.stack(terms).sum()

    def cut(shifts: Sequence[int]) -> Tensor:
        return state.roll(list(shifts), list(range(state.ndim)))[corner(size)]

    candidates = [[random.index(side) for side in state.shape] for _ in range(tries)]
    errors = torch.stack([error(cut(shifts)) for shifts in candidates])
    return cut(candidates[int(errors.argmin())])
