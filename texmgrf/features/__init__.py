"""Feature families: functions that put each clique of pixels in a histogram bin."""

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
