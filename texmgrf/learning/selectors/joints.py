"""The selector of co-occurrences of the outputs of features that the field already has."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from texmgrf.features.base import Feature
from texmgrf.features.joint import Joint
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector
from texmgrf.support.settings import Between


@dataclass(frozen=True, kw_only=True)
class Joints(Selector):
    """Chooses among joint histograms of any two of the field's latest small features.

    The two lie at the same pixel, or `radius` apart along a row or a column. When they lie apart,
    they may be the same feature.

    Attributes:
        rounds: The most rounds.
        per_round: The joints added in a round.
        latest: How many of the small features are paired, counted from the last one added.
            Joints themselves are never paired.
        most_bins: The most bins that a small feature has. A joint's bins are the product of two.
        radius: The distance between the two features' origins, in pixels.
    """

    rounds: int = 4
    latest: Annotated[int, Between(1, 64)] = 6
    most_bins: Annotated[int, Between(2, 1024)] = 32
    radius: Annotated[int, Between(0, 40)] = 1

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        small = [
            feature
            for feature in evidence.features
            if feature.bins <= self.most_bins and not isinstance(feature, Joint)
        ]
        latest = small[-self.latest :]
        offsets = [(0, 0)]
        if self.radius > 0:
            offsets += [(0, self.radius), (self.radius, 0)]
        return [
            Joint(first, second, offset)
            for first, second in itertools.combinations_with_replacement(latest, 2)
            for offset in offsets
            if first is not second or offset != (0, 0)
        ]
