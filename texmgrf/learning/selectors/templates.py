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
from texmgrf.support.errors import InputError, one_of
from texmgrf.support.settings import Between

_Template = list[Offset]

_SHAPES = ("block", "line")
_LEAST_PIXELS = 4


@dataclass(frozen=True, kw_only=True)
class Templates(Selector):
    """Chooses among co-occurrences of as many pixels as a table has room for.

    The pixels of a template lie on a grid of any spacing up to a limit, so that it can see far.

    Attributes:
        rounds: The most rounds.
        per_round: The templates added in a round.
        shapes: Either or both of "block" for the fullest rectangle, and "line" for a row or a
            column.
        most_spacing: The largest distance between neighboring pixels of a template.
        most_span: The largest distance, along a row or a column, between any two of its pixels.
            What lies farther apart differs from the samples mostly by chance.
        most_bins: The most bins of a table. A template of n pixels has Q^n, and at least 4 pixels.

    Example:
        >>> from texmgrf import learning
        >>> blocks = learning.Templates(shapes=["block"], most_spacing=2, most_bins=512)
        >>> blocks.rounds
        3
    """

    rounds: int = 3
    shapes: Sequence[str] = _SHAPES
    most_spacing: Annotated[int, Between(1, 32)] = 4
    most_span: Annotated[int, Between(1, 128)] = 9
    most_bins: Annotated[int, Between(8, limits.TABLE_BINS)] = 1024

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.shapes, list | tuple) or not self.shapes:
            raise InputError(f"Templates.shapes is {self.shapes!r}; give a list, such as [block].")
        for shape in self.shapes:
            one_of("Templates.shapes", shape, _SHAPES)

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        return evidence.once(self, functools.partial(self._features, evidence.levels))

    def _features(self, levels: int) -> list[Feature]:
        pixels = _LEAST_PIXELS
        while levels ** (pixels + 1) <= self.most_bins:
            pixels += 1
        makers = {"block": _blocks, "line": _lines}
        templates = [template for shape in self.shapes for template in makers[shape](pixels)]
        return [
            Cooccurrence(levels, [(spacing * dy, spacing * dx) for dy, dx in template[1:]])
            for spacing in range(1, self.most_spacing + 1)
            for template in templates
            if spacing * _span(template) <= self.most_span
        ]


def _span(template: _Template) -> int:
    return max(max(along) - min(along) for along in zip(*template, strict=True))


def _blocks(pixels: int) -> list[_Template]:
    """The squarest rectangles of up to so many pixels."""
    short = math.isqrt(pixels)
    long = short + 1 if short * (short + 1) <= pixels else short
    sizes = sorted({(short, long), (long, short)})
    return [_rectangle(height, width) for height, width in sizes]


def _lines(pixels: int) -> list[_Template]:
    return [_rectangle(1, pixels), _rectangle(pixels, 1)]


def _rectangle(height: int, width: int) -> _Template:
    return list(itertools.product(range(height), range(width)))
