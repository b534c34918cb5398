"""The Markov-Gibbs random field: features and their potentials."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from texmgrf.features.base import Feature, require_state
from texmgrf.support import limits
from texmgrf.support.errors import InputError, shaped, whole_number
from texmgrf.support.modes import widened
from texmgrf.support.storable import Storable


class MGRF(nn.Module, Storable):
    """p(state) is proportional to exp(-energy), a sum of one table entry for every clique.

    `potentials[i]` is the (bins,) table of `features[i]`, zero unless given.
    """

    features: Sequence[Feature]

    def __init__(
        self, features: Iterable[Feature], *, potentials: Iterable[Tensor] | None = None
    ) -> None:
        super().__init__()
        features = list(features) if isinstance(features, Iterable) else [features]
        whole_number("The number of features", len(features), 1, limits.FIELD_FEATURES)
        for feature in features:
            if not isinstance(feature, Feature):
                raise InputError(f"features holds {feature!r}; give a list of Feature objects.")
        levels = sorted({feature.levels for feature in features})
        if len(levels) > 1:
            raise InputError(f"features have {levels} levels; give all the same number.")
        self.levels = levels[0]
        self.sizes = [feature.bins for feature in features]
        whole_number("The number of bins in all features", sum(self.sizes), 1, limits.FIELD_BINS)
        tables = [torch.zeros(n) for n in self.sizes] if potentials is None else list(potentials)
        whole_number("The number of potentials", len(tables), len(features), len(features))
        self.features = nn.ModuleList(features)  # type: ignore[assignment]
        self.potentials = nn.ParameterList(
            shaped("A potential", table, size).detach().float().clone()
            for table, size in zip(tables, self.sizes, strict=True)
        )

    def energy(self, state: Tensor, periodic: bool = False) -> Tensor:
        """(B, H, W) levels -> (B,) energies, differentiable in the potentials."""
        require_state(state, self.levels)
        counts = torch.cat([feature.clique_counts(state, periodic) for feature in self.features], 1)
        potentials = torch.cat(list(self.potentials)).to(state.device)
        return (counts * widened(potentials)).sum(1)  # autocast would round a matrix product

    def forward(self, state: Tensor, periodic: bool = False) -> Tensor:
        return self.energy(state, periodic)

    def flat_potentials(self) -> Tensor:
        """All tables end to end, (total bins,), as the samplers and learners hold them."""
        return torch.cat(list(self.potentials)).detach().float()
