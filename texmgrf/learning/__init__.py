"""Learning a field's structure and potentials, and the parts that a `Recipe` is made of."""

from texmgrf.images.quantizers import Clahe, LloydMax, Quantization, Uniform
from texmgrf.learning.calibration import Calibration, Persistent, PseudoLikelihood
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.objectives import MinimumLikelihood, Objective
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
from texmgrf.learning.stopping import HeldOut, Stopping, Threshold
from texmgrf.sampling.annealing import Convergence
from texmgrf.sampling.steps import Almeida, Cooling, Ratio, RobbinsMonro, StepRule

# `Multiscale` was released under this name too, so `texmgrf` puts it here.
__all__ = sorted([name for name in dir() if name[0].isupper()] + ["Multiscale"])
