"""Co-occurrences of two features' outputs, which the nested MGRF paper's conclusion proposes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor

from texmgrf.features.base import Comparison, Feature, Form, Linear, Offset, Product
from texmgrf.features.cooccurrence import Marginal
from texmgrf.features.difference import GrayLevelDifference
from texmgrf.support import limits
from texmgrf.support.errors import instance, pair, whole_number


class Joint(Feature):
    """bin = `first`'s bin at p + its number of bins * `second`'s bin at p + `offset`"""

    def __init__(self, first: Feature, second: Feature, offset: Offset = (0, 0)) -> None:
        levels = instance("first", first, Feature).levels
        whole_number(
            "The levels of second", instance("second", second, Feature).levels, levels, levels
        )
        dy, dx = pair("offset", offset, "(dy, dx)", -limits.OFFSET, limits.OFFSET)
        shifted = [(y + dy, x + dx) for y, x in second.sites]
        sites = list(dict.fromkeys([*first.sites, *shifted]))
        super().__init__(levels, sites[1:], first.bins * second.bins)
        self.first, self.second, self.offset = first, second, (dy, dx)
        self.members = [[sites.index(site) for site in group] for group in (first.sites, shifted)]

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        low, high = ([pixels[index] for index in group] for group in self.members)
        return self.first.bin(low) + self.first.bins * self.second.bin(high)

    def engine_form(self) -> Form:
        forms: list[Any] = [_plain_form(feature) for feature in (self.first, self.second)]
        if self._is_redefined_since(Joint) or None in forms:
            return None
        return Product(
            tuple(
                zip(
                    forms,
                    map(tuple, self.members),
                    (self.first.bins, self.second.bins),
                    strict=True,
                )
            )
        )

    def statistic_key(self) -> tuple[Any, ...]:
        return type(self), self.first.statistic_key(), self.second.statistic_key(), self.offset

    def clique_label(self) -> str:
        first, second = (
            f"{type(x).__name__} {x.clique_label()}".strip() for x in (self.first, self.second)
        )
        return f"{first} with {second} at {self.offset}"


def _plain_form(feature: Feature) -> Comparison | Linear | None:
    if type(feature) is Marginal:
        return Linear((1.0,), 0.5)
    if type(feature) is GrayLevelDifference:
        return Linear((-1.0, 1.0), feature.levels - 0.5)
    form = feature.engine_form()
    return None if isinstance(form, Product) else form


class Factor(NamedTuple):
    """A feature's bin is the sum, over its factors, of `multiplier` times the factor's bin."""

    form: Comparison | Linear
    sites: tuple[Offset, ...]
    bins: int
    multiplier: int


def factors_of(feature: Feature, offset: Offset = (0, 0), multiplier: int = 1) -> list[Factor]:
    """Of any built-in family, however its joints are nested; none for a user's own."""
    if isinstance(feature, Joint) and not feature._is_redefined_since(Joint):
        moved = offset[0] + feature.offset[0], offset[1] + feature.offset[1]
        first = factors_of(feature.first, offset, multiplier)
        second = factors_of(feature.second, moved, multiplier * feature.first.bins)
        return first + second if first and second else []
    form, sites = (
        _plain_form(feature),
        tuple((y + offset[0], x + offset[1]) for y, x in feature.sites),
    )
    return [Factor(form, sites, feature.bins, multiplier)] if form else []
