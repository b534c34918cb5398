"""The recipe class of `nonparametric`."""

from dataclasses import dataclass

from texmgrf.recipes.recipe import PartList, PartRecipe, listing


@dataclass(frozen=True, kw_only=True)
class NonparametricRecipe(PartRecipe):
    """Paget and Longstaff's nonparametric field, whose model holds the source's pixels.

    Attributes:
        name: What the model will report as its `recipe`.
        parts: By name and in the order of fitting, each part's settings, or True or False. Those
            of "exemplar" are the neighborhood's `order`, the `density` that estimates it, and the
            `passes` over each octave.
    """

    name: str = "nonparametric"
    parts: PartList = listing("exemplar", "gaussian")
