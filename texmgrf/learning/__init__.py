"""Learning a field's structure and potentials, and the building blocks of a `Recipe`."""

from typing import TYPE_CHECKING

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
from texmgrf.learning.selectors.templates import Templates
from texmgrf.learning.stopping import HeldOut, Stopping, Threshold
from texmgrf.quantize.quantizers import Clahe, LloydMax, Quantization, Uniform
from texmgrf.sampling.annealing import Convergence
from texmgrf.sampling.steps import Almeida, Cooling, Ratio, RobbinsMonro, StepRule

if TYPE_CHECKING:
    from texmgrf.recipes.multiscale import Multiscale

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
    "Multiscale",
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


def __getattr__(name: str) -> type:
    """`Multiscale` belongs to the recipes, but was released under this name.

    It is the package's one upward import, which the import check names as its exception.
    """
    if name != "Multiscale":
        raise AttributeError(f"module 'texmgrf.learning' has no attribute {name!r}")
    from texmgrf.recipes.multiscale import Multiscale

    return Multiscale
