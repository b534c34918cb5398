"""The recipe class of `labels`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from texmgrf.labels.fields import LabelFields
from texmgrf.labels.sampling import MOST_STEP_FACTOR
from texmgrf.parts.base import Part
from texmgrf.recipes.recipe import NestingRecipe, PartList, listing
from texmgrf.support import limits
from texmgrf.support.errors import InputError
from texmgrf.support.settings import Between


@dataclass(frozen=True, kw_only=True)
class LabelRecipe(NestingRecipe):
    """How to nest fields over labels, at several octaves. It has the keys of `Nesting`.

    Its chains always wrap around, as those of a synthesis do.

    Attributes:
        synthesis_steps: The annealing steps of a synthesis at the finest octave. Coarser octaves
            are cheaper, and get more.
    """

    name: str = "labels"
    parts: PartList = listing("labels")
    synthesis_steps: Annotated[int, Between(1, limits.SWEEPS // MOST_STEP_FACTOR)] = 150
    base: Sequence[str] = ("marginal",)
    update: str = "neighbor"
    periodic: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.periodic:
            raise InputError("recipe.periodic is false, but labels are sampled on a torus only.")
        if self.periodic_source:
            raise InputError("recipe.periodic_source is true, but slices of labels never wrap.")
        if list(self.base[:1]) != ["marginal"]:
            raise InputError(
                f"recipe.base is {list(self.base)}; start it with marginal, which holds the "
                "labels' fractions."
            )

    def _ingredients(self, kind: type[Part]) -> dict[str, object]:
        if issubclass(kind, LabelFields):
            return {"nesting": self.nesting, "annealing": self.synthesis_annealing}
        return {}
