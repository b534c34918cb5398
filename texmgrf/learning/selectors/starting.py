"""The base model, on which the selectors build."""

from collections.abc import Sequence

from texmgrf.errors import InputError, one_of
from texmgrf.features import Feature, Marginal
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector
from texmgrf.learning.selectors.pairs import PAIR_FAMILIES, pair_feature


class Starting(Selector):
    """The marginal, and the two nearest neighbors of each named pair family."""

    def __init__(self, families: Sequence[str]) -> None:
        super().__init__(rounds=1)
        if not isinstance(families, list | tuple):
            raise InputError(f"recipe.base is {families!r}; give a list, such as [marginal, gld].")
        self.families = [one_of("recipe.base", f, ("marginal", *PAIR_FAMILIES)) for f in families]

    def select(self, evidence: Evidence) -> list[Feature]:
        chosen: list[Feature] = []
        for family in self.families:
            if family == "marginal":
                chosen.append(Marginal(evidence.levels))
            else:
                chosen += [pair_feature(family, evidence.levels, o) for o in ((0, 1), (1, 0))]
        return chosen
