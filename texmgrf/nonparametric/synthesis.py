"""Multiscale synthesis and inpainting, after Paget and Longstaff's noncausal method."""

from torch import Tensor

from texmgrf.images.resampling import pyramid
from texmgrf.learning.data import interior
from texmgrf.nonparametric.lattice import Lattice
from texmgrf.nonparametric.order import fitting_radius
from texmgrf.randomness import Random
from texmgrf.statistics.exemplar import Exemplar

_COARSEST_SIDE, _LEAST_OUTPUT_SIDE = 32, 8
_SIDE_PER_RADIUS = 8


def resample(
    exemplar: Exemplar, image: Tensor, free: Tensor, periodic: bool, random: Random
) -> Tensor:
    """The (C, H, W) image with its (H, W) free pixels taken from the exemplar. Runs on the CPU."""
    random, device = Random(random.seed()), image.device
    source, usable = exemplar.image.cpu(), exemplar.known.cpu()
    count = min(min(usable.shape) // _COARSEST_SIDE, min(free.shape) // _LEAST_OUTPUT_SIDE)
    sources = pyramid(source, usable, max(count.bit_length(), 1))
    while len(sources) > 1 and interior(sources[-1][1], 2).sum() < 64:
        sources.pop()
    targets = pyramid(image.cpu(), ~free.cpu(), len(sources))
    coarser, gain = None, 1 / exemplar.passes
    for (source, usable), (target, known) in reversed(list(zip(sources, targets, strict=True))):
        # On a small octave a wide neighborhood would match only one place, and copy the source.
        radius = fitting_radius(
            usable, min(exemplar.order, max(min(usable.shape) // _SIDE_PER_RADIUS, 2))
        )
        lattice = Lattice(source, usable, radius, target, ~known, periodic)
        if coarser is not None:
            lattice.assign(*_inherited(coarser, lattice), gain)
        if lattice.free.any():
            lattice.grow(gain, random)
        for _ in range(exemplar.passes):
            lattice.relax(gain, random)
        coarser = lattice
    return lattice.inside(lattice.values).permute(2, 0, 1).contiguous().to(device)


def _inherited(coarse: Lattice, fine: Lattice) -> tuple[Tensor, Tensor]:
    """The (S, 2) free sites whose parent has a source site, and the (S,) matching child of that."""
    sites = fine.free.nonzero()
    parents = coarse.inside(coarse.origins)[(sites // 2).unbind(1)]
    rows, columns = parents // coarse.source_width, parents % coarse.source_width
    origins = (2 * rows + sites[:, 0] % 2) * fine.source_width + 2 * columns + sites[:, 1] % 2
    is_valid = (parents >= 0) & fine.usable[origins.clamp(0, len(fine.usable) - 1)]
    return sites[is_valid], origins[is_valid]
