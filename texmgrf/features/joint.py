"""Co-occurrences of two features' outputs, which the nested MGRF paper's conclusion proposes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from torch import Tensor

from texmgrf.features.base import MOST_INTERPOLATED_PIXELS, Feature, Offset, as_offset
from texmgrf.features.cooccurrence import Marginal
from texmgrf.features.difference import GrayLevelDifference
from texmgrf.features.forms import Comparison, Form, Linear, Product, ProductFactor
from texmgrf.support.errors import instance, whole_number


class Joint(Feature):
    """The joint histogram of two features, the second at an offset from the first.

    The bin at p is `first`'s bin at p, plus `first.bins` times `second`'s bin at p + `offset`.

    Args:
        first: Any feature.
        second: Any feature with as many levels. Its clique may share pixels with the first's.
        offset: The (dy, dx) from the origin of `first` to that of `second`.

    Example:
        >>> from texmgrf.features import GrayLevelDifference, Joint, Marginal
        >>> joint = Joint(Marginal(4), GrayLevelDifference(4, (0, 1)), offset=(2, 0))
        >>> joint.bins, joint.offsets
        (28, ((2, 0), (2, 1)))
    """

    def __init__(self, first: Feature, second: Feature, offset: Offset = (0, 0)) -> None:
        instance("first", first, Feature)
        instance("second", second, Feature)
        whole_number("The levels of second", second.levels, first.levels, first.levels)
        offset = as_offset(offset)
        second_sites = _moved(second.sites, offset)
        sites = list(dict.fromkeys([*first.sites, *second_sites]))  # a shared pixel is listed once
        super().__init__(first.levels, sites[1:], first.bins * second.bins)
        self.first = first
        self.second = second
        self.offset = offset
        # For each of the two features, where its pixels are among the joint's sites.
        self.members = [
            [sites.index(site) for site in first.sites],
            [sites.index(site) for site in second_sites],
        ]

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        first_members, second_members = self.members
        first_pixels = [pixels[index] for index in first_members]
        second_pixels = [pixels[index] for index in second_members]
        return self.first.bin(first_pixels) + self.first.bins * self.second.bin(second_pixels)

    def engine_form(self) -> Form:
        if self._is_redefined_since(Joint):
            return None
        factors = []
        for feature, members in zip((self.first, self.second), self.members, strict=True):
            form = _factor_form(feature)
            if form is None:
                return None
            factors.append(ProductFactor(form, tuple(members), feature.bins))
        return Product(tuple(factors))

    def is_trainable(self) -> bool:
        return self.first.is_trainable() or self.second.is_trainable()

    def has_fixed_bins(self) -> bool:
        return self.is_built_in() and self.first.has_fixed_bins() and self.second.has_fixed_bins()

    def frozen_copy(self) -> Feature:
        if type(self) is not Joint:
            return super().frozen_copy()
        return Joint(self.first.frozen_copy(), self.second.frozen_copy(), self.offset)

    def _soft_bins(self, state: Tensor, softness: float) -> Iterator[tuple[Tensor, Tensor]]:
        """Interpolate between the pixels' levels, or else multiply the two features' soft bins.

        Only the second way suits a large clique, and gives a kernel a gradient.
        """
        is_large = len(self.sites) > MOST_INTERPOLATED_PIXELS
        if self._is_redefined_since(Joint) or not (self.is_trainable() or is_large):
            yield from super()._soft_bins(state, softness)
            return
        firsts = self._soft_bins_of(self.first, (0, 0), state, softness)
        seconds = list(self._soft_bins_of(self.second, self.offset, state, softness))
        for first_bins, first_weights in firsts:
            for second_bins, second_weights in seconds:
                yield first_bins + self.first.bins * second_bins, first_weights * second_weights

    def _soft_bins_of(
        self, feature: Feature, offset: Offset, state: Tensor, softness: float
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """The soft bins of the feature that stands at `offset`, where the whole joint fits."""
        _, height, width = self.clique_views(state)[0].shape
        joint_top, _, joint_left, _ = self.margins
        own_top, _, own_left, _ = feature.margins
        top = joint_top + offset[0] - own_top
        left = joint_left + offset[1] - own_left
        rows = slice(top, top + height)
        columns = slice(left, left + width)
        for bins, weights in feature._soft_bins(state, softness):
            yield bins[:, rows, columns], weights[:, rows, columns]

    def statistic_key(self) -> tuple[object, ...]:
        return type(self), self.first.statistic_key(), self.second.statistic_key(), self.offset

    def clique_label(self) -> str:
        return f"{_full_label(self.first)} with {_full_label(self.second)} at {self.offset}"


class Factor(NamedTuple):
    """A part of a feature that is not itself a joint.

    A feature's bin is the sum, over its factors, of `multiplier` times the factor's bin. The repr
    goes into the digest in a `TexturePrior`'s state_dict, so saved priors depend on these names.
    """

    form: Comparison | Linear
    sites: tuple[Offset, ...]  # from the origin of the whole feature
    bins: int
    multiplier: int


def factors_of(feature: Feature, offset: Offset = (0, 0), multiplier: int = 1) -> list[Factor]:
    """Take a built-in feature apart, however deeply its joints are nested.

    A feature that is not a joint has one factor. The list is empty if any part is a user's own.
    `offset` and `multiplier` say where `feature` stands within an enclosing joint.
    """
    if isinstance(feature, Joint) and not feature._is_redefined_since(Joint):
        second_offset = (offset[0] + feature.offset[0], offset[1] + feature.offset[1])
        first = factors_of(feature.first, offset, multiplier)
        second = factors_of(feature.second, second_offset, multiplier * feature.first.bins)
        return first + second if first and second else []
    form = _factor_form(feature)
    if form is None:
        return []
    return [Factor(form, _moved(feature.sites, offset), feature.bins, multiplier)]


def _factor_form(feature: Feature) -> Comparison | Linear | None:
    """The feature's form as a part of a joint, or None if it is a joint or has no form."""
    # On their own these two are looked up in tables, and so have no engine form. The extra half
    # in each bias puts a sum in the middle of its bin.
    if type(feature) is Marginal:
        return Linear((1.0,), 0.5)
    if type(feature) is GrayLevelDifference:
        return Linear((-1.0, 1.0), feature.levels - 0.5)
    form = feature.engine_form()
    return None if isinstance(form, Product) else form


def _moved(sites: Sequence[Offset], offset: Offset) -> tuple[Offset, ...]:
    dy, dx = offset
    return tuple((y + dy, x + dx) for y, x in sites)


def _full_label(feature: Feature) -> str:
    return f"{type(feature).__name__} {feature.clique_label()}".strip()
