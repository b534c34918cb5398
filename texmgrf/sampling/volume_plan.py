"""Features on the planes of a volume that wraps around, laid out for the engines.

A feature's cliques are flat. In a volume they lie on the planes of one direction, so that its
histogram is that of the volume's slices. An image is a volume that is one voxel deep.

The levels of a clique are the digits of one number, its code. Every feature becomes a table over
codes, so the engines need no rule for its bins. A site has one role for each clique that holds it.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.features.cooccurrence import Cooccurrence
from texmgrf.sampling.plan import checked_bins
from texmgrf.support.errors import InputError

VolumeSize = tuple[int, int, int]  # (depth, height, width)
Shift = tuple[int, int, int]  # (dz, dy, dx)

MOST_CODES = 2**16  # of one feature, which the compiled engine adds up in 16 bits

# The axes of a volume along which the rows and the columns of each kind of slice run.
PLANES = {"xy": (1, 2), "xz": (0, 2), "yz": (0, 1), "zx": (2, 0)}


def slices_of(state: Tensor, plane: str) -> Tensor:
    """The (N, h, w) slices of (D, H, W) levels on one of the `PLANES`. An image is an xy slice."""
    volume = state if state.ndim == 3 else state[None]
    return volume.movedim(PLANES[plane], (1, 2))


class Role(NamedTuple):
    """One of the cliques that hold a site.

    Its entry in the table over all codes is `start`, plus `own_weight` times the site's level,
    plus each weight of `others` times the level at that shift from the site.
    """

    start: int
    own_weight: int
    others: dict[Shift, int]


class VolumePlan:
    """How the sites of one volume are updated under features on its planes.

    Args:
        features: The features, each of few enough pixels for a table of all their levels.
        planes: For each feature, the key in `PLANES` of the slices that it lies on.
        size: The (D, H, W) of the volume.

    Attributes:
        roles: All cliques that hold a site.
        entries: (codes,) for the codes of all features end to end, their entries in the flat
            potentials.
        repeats: (codes,) the number of roles that the code's feature has. So many sites see each
            of its cliques.
        neighbors: The shifts to a site's nearest neighbors. A volume of one site has none.
        reach: Along each axis, the farthest that an update looks from its site.
    """

    def __init__(
        self, features: Sequence[Feature], planes: Sequence[str], size: VolumeSize
    ) -> None:
        self.size = size
        self.levels = features[0].levels
        self.total_bins = sum(feature.bins for feature in features)
        self.roles: list[Role] = []
        entries = []
        repeats = []
        first_code = 0
        first_bin = 0
        for feature, plane in zip(features, planes, strict=True):
            bins = _bins_by_code(feature)
            roles = self._roles_in(feature, plane, first_code)
            self.roles += roles
            entries.append(first_bin + bins)
            repeats.append(torch.full_like(bins, len(roles)))
            first_code += len(bins)
            first_bin += feature.bins
        self.entries = torch.cat(entries)
        self.repeats = torch.cat(repeats)

        self.neighbors = [
            self._shortest(sign * np.eye(3, dtype=np.int64)[axis])
            for axis, sign in itertools.product(range(3), (1, -1))
            if size[axis] > 1
        ]
        self.reach = np.abs(self.interactions()).max(0, initial=0)

    def interactions(self) -> NDArray[np.int64]:
        """The (N, 3) distinct shifts from a site to the others that its update reads."""
        shifts = set(self.neighbors).union(*(role.others for role in self.roles))
        return np.array(sorted(shifts), np.int64).reshape(-1, 3)

    def _roles_in(self, feature: Feature, plane: str, start: int) -> list[Role]:
        sites = np.zeros((len(feature.sites), 3), np.int64)
        sites[:, PLANES[plane]] = feature.sites
        # Around a small volume, a site can fill several places of one clique, and adds them up.
        weights: dict[Shift, int] = {}
        for place, site in enumerate(sites):
            shift = self._shortest(site)
            weights[shift] = weights.get(shift, 0) + self.levels**place

        roles = []
        for own, own_weight in weights.items():
            others = {
                self._shortest(np.subtract(other, own)): weight
                for other, weight in weights.items()
                if other != own
            }
            roles.append(Role(start, own_weight, others))
        return roles

    def _shortest(self, shift: NDArray[np.int64]) -> Shift:
        """The shortest shift that leads to the same site around the volume."""
        dz, dy, dx = (
            (step + side // 2) % side - side // 2
            for step, side in zip(shift.tolist(), self.size, strict=True)
        )
        return dz, dy, dx


def _bins_by_code(feature: Feature) -> Tensor:
    """The (Q^pixels,) bins of all of a feature's cliques. The origin is a code's lowest digit."""
    order = len(feature.sites)
    if feature.levels**order > MOST_CODES:
        raise InputError(
            f"{type(feature).__name__} has {order} pixels of {feature.levels} levels, which is "
            f"more than {MOST_CODES:,} combinations; choose a selector of smaller cliques."
        )
    codes = torch.arange(feature.levels**order)
    if type(feature) is Cooccurrence:
        return codes
    digits = [codes // feature.levels**place % feature.levels for place in range(order)]
    return checked_bins(feature, digits)
