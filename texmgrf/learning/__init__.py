"""Learning a field's structure and potentials, and the parts that a `Recipe` is made of."""

import importlib
from typing import Any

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

__all__ = sorted([name for name in dir() if name[0].isupper() and name != "Any"] + ["Multiscale"])


def __getattr__(name: str) -> Any:
    """`Multiscale` belongs to the recipes, but was released under this name."""
    if name != "Multiscale":
        raise AttributeError(f"module 'texmgrf.learning' has no attribute {name!r}")
    return importlib.import_module("texmgrf.recipes.recipe").Multiscale
