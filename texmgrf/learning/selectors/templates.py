"""The selector of whole co-occurrences of many pixels, which suit an image of a few labels.

Multiple-point geostatistics calls the shape of such a clique a template.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from texmgrf.features.base import Feature, Offset
from texmgrf.features.cooccurrence import Cooccurrence
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector
from texmgrf.support import limits
from texmgrf.support.settings import Between

_Template = list[Offset]  # the first is the origin

_CORNERS = ([(0, 0), (0, 1), (1, 0)], [(0, 0), (0, -1), (1, 0)])
_LEAST_PIXELS = 3


@dataclass(frozen=True, kw_only=True)
class Templates(Selector):
    """Chooses among co-occurrences of blocks of as many pixels as a table has room for.

    The pixels of a block lie on a grid of any spacing, so that it can see far. With the defaults,
    a block is 3x3 for up to 3 levels, 2x3 for up to 5, 2x2 for up to 11, and then a corner of 3.

    Attributes:
        rounds: The most rounds.
        per_round: The templates added in a round.
        most_pixels: The most pixels of a template.
        most_bins: The most bins of a table, unless 3 pixels need more. That of n pixels has Q^n.
        most_spacing: The largest distance between neighboring pixels of a template.
        most_span: The largest distance, along a row or a column, between any two of its pixels.
            What lies farther apart differs from the samples mostly by chance.

    Example:
        >>> from texmgrf import learning
        >>> four_by_four = learning.Templates(most_pixels=16, most_bins=2**16, most_spacing=1)
        >>> four_by_four.rounds
        3
    """

    rounds: int = 3
    most_pixels: Annotated[int, Between(_LEAST_PIXELS, 20)] = 9
    most_bins: Annotated[int, Between(8, limits.TABLE_BINS)] = 20000
    most_spacing: Annotated[int, Between(1, 128)] = 9
    most_span: Annotated[int, Between(1, 128)] = 9

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        return evidence.once(self, functools.partial(self._features, evidence.levels))

    def _features(self, levels: int) -> list[Feature]:
        pixels = self.most_pixels
        while pixels > _LEAST_PIXELS and levels**pixels > self.most_bins:
            pixels -= 1
        return [
            Cooccurrence(levels, [(spacing * dy, spacing * dx) for dy, dx in template[1:]])
            for spacing in range(1, self.most_spacing + 1)
            for template in _blocks(pixels)
            if spacing * _span(template) <= self.most_span
        ]


def _blocks(pixels: int) -> list[_Template]:
    """The squarest rectangles of up to so many pixels, or two corners if no square fits."""
    short = math.isqrt(pixels)
    if short == 1:
        return list(_CORNERS)
    long = short + 1 if short * (short + 1) <= pixels else short
    sizes = sorted({(short, long), (long, short)})
    return [list(itertools.product(range(height), range(width))) for height, width in sizes]


def _span(template: _Template) -> int:
    return max(max(along) - min(along) for along in zip(*template, strict=True))
