"""Learning a field's structure and potentials, and the building blocks of a `Recipe`."""

from texmgrf.learning.calibration import Calibration, PseudoLikelihood
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.objectives import MinimumLikelihood, Objective
from texmgrf.learning.persistent import Persistent
from texmgrf.learning.selectors.base import Selector
from texmgrf.learning.selectors.filters import FilterPursuit, Filters
from texmgrf.learning.selectors.joints import Joints
from texmgrf.learning.selectors.pairs import Neighbors, Pairs
from texmgrf.learning.selectors.patterns import CombinedPatterns, ConjoinedPatterns, Stars
from texmgrf.learning.selectors.structures import (
    AnalyticalPairs,
    SequentialThreshold,
    ThresholdedPairs,
)
from texmgrf.learning.selectors.templates import Templates
from texmgrf.learning.stopping import HeldOut, Stopping, Threshold
from texmgrf.quantize.quantizers import Clahe, LloydMax, Quantization, Uniform
from texmgrf.sampling.annealing import Convergence
from texmgrf.sampling.steps import Almeida, Cooling, Ratio, RobbinsMonro, StepRule

__all__ = [
    "Almeida",
    "AnalyticalPairs",
    "Calibration",
    "Clahe",
    "CombinedPatterns",
    "ConjoinedPatterns",
    "Convergence",
    "Cooling",
    "Evidence",
    "FilterPursuit",
    "Filters",
    "HeldOut",
    "Joints",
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
    "SequentialThreshold",
    "Stars",
    "StepRule",
    "Stopping",
    "Templates",
    "Threshold",
    "ThresholdedPairs",
    "Uniform",
]
