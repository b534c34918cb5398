"""Feature families: rules that put each clique of pixels in a bin of a histogram.

In the formulas, x[p] is the level of the pixel at p, and Q is the number of levels. Calling a
feature on a (B, H, W) state gives its (B, bins) histogram. Subclass `Feature` to write your own.
"""

from texmgrf.features.banks import broadband_bank, frame_bank, paper_bank
from texmgrf.features.base import Feature
from texmgrf.features.cooccurrence import Cooccurrence, Marginal
from texmgrf.features.difference import GrayLevelDifference
from texmgrf.features.filters import FilterResponse
from texmgrf.features.joint import Joint
from texmgrf.features.patterns import BinaryEquality, BinaryPattern

__all__ = [
    "BinaryEquality",
    "BinaryPattern",
    "Cooccurrence",
    "Feature",
    "FilterResponse",
    "GrayLevelDifference",
    "Joint",
    "Marginal",
    "broadband_bank",
    "frame_bank",
    "paper_bank",
]
