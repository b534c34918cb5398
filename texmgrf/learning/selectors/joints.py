"""Co-occurrences of the outputs of features that the field already has."""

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
    """Any two of the `latest` features of up to `most_bins` bins, together or `radius` apart."""

    rounds: int = 4
    latest: Annotated[int, Between(1, 64)] = 6
    most_bins: Annotated[int, Between(2, 1024)] = 32
    radius: Annotated[int, Between(0, 40)] = 1

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        small = [
            f for f in evidence.features if f.bins <= self.most_bins and not isinstance(f, Joint)
        ]
        offsets = dict.fromkeys([(0, 0), (0, self.radius), (self.radius, 0)])
        return [
            Joint(first, second, offset)
            for first, second in itertools.combinations_with_replacement(small[-self.latest :], 2)
            for offset in offsets
            if first is not second or any(offset)
        ]
