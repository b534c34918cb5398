"""The first step of a multiscale fit, which prepares the example for the parts after it."""

from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from texmgrf.ops.lighting import evenly_lit
from texmgrf.ops.patches import usable_side
from texmgrf.ops.resampling import halved, pyramid
from texmgrf.ops.tones import is_flat
from texmgrf.parts.base import Example, Part
from texmgrf.support.settings import Between

MOST_OCTAVES = 8
_COARSEST_SIDE = 48  # of a source's octave: less gives no sound statistics
_MOST_ALIASING = 1.5  # a photograph's phases differ by a few percent in variance
_PROBED_SIDE = 512  # of the corner in which the phases are compared
_PHASES = ((0, 0), (0, 1), (1, 0), (1, 1))


class Octaves(Part):
    """Evens the example's light and adds its coarser octaves. The model keeps nothing of it."""

    name = "octaves"

    @dataclass(frozen=True)
    class Settings:
        most: Annotated[int, Between(1, MOST_OCTAVES)] = 6
        even_lighting: bool = True

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> None:
        if settings.even_lighting:
            example.image = evenly_lit(example.image, example.known)
        large_enough = (usable_side(example.known) // _COARSEST_SIDE).bit_length()
        count = max(min(large_enough, settings.most), 1)
        octaves = pyramid(example.image, example.known, count)

        # A very fine texture, such as a one-pixel checkerboard, leaves nothing at coarser octaves.
        while len(octaves) > 1 and any(_is_blank(image, known) for image, known in octaves):
            octaves.pop()
        kept = 1
        while kept < len(octaves) and _halves_alike(octaves[kept - 1][0]):
            kept += 1
        example.octaves = octaves[:kept]


def _is_blank(image: Tensor, known: Tensor) -> bool:
    return not known.any() or is_flat(image, known)


def _halves_alike(image: Tensor) -> bool:
    """Whether a (C, H, W) image's next octave is the same wherever the halving starts.

    Stripes of period 4 keep their whole contrast at one phase, and none at the next. A synthesis
    at another phase would be bent toward the source's, in blotches.
    """
    corner = image[None, :, :_PROBED_SIDE, :_PROBED_SIDE]
    variances = [halved(corner[..., y:, x:]).var((2, 3)).sum() for y, x in _PHASES]
    return bool(max(variances) <= _MOST_ALIASING * min(variances))
