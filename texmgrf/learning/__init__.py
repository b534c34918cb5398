"""Learning a field's structure and potentials, and the parts that a `Recipe` is made of."""

from texmgrf.images.quantizers import Clahe, LloydMax, Quantization, Uniform
from texmgrf.learning.calibration import Calibration, Persistent, PseudoLikelihood
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.multiscale import Multiscale
from texmgrf.learning.objectives import MinimumLikelihood, Objective
from texmgrf.learning.selectors.base import Selector
from texmgrf.learning.selectors.filters import Filters
from texmgrf.learning.selectors.pairs import Neighbors, Pairs
from texmgrf.learning.selectors.patterns import CombinedPatterns, ConjoinedPatterns, Stars
from texmgrf.learning.stopping import HeldOut, Stopping, Threshold
from texmgrf.sampling.steps import Almeida, Ratio, RobbinsMonro, StepRule

__all__ = [
    "Almeida",
    "Calibration",
    "Clahe",
    "Multiscale",
    "CombinedPatterns",
    "ConjoinedPatterns",
    "Evidence",
    "Filters",
    "HeldOut",
    "LloydMax",
    "MinimumLikelihood",
    "Neighbors",
    "Objective",
    "Pairs",
    "Persistent",
    "PseudoLikelihood",
    "Quantization",
    "Ratio",
    "RobbinsMonro",
    "Selector",
    "Stars",
    "StepRule",
    "Stopping",
    "Threshold",
    "Uniform",
]
