"""The Markov-Gibbs random field (MGRF): a list of features, each with a table of potentials."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from texmgrf.features.base import Feature, require_state
from texmgrf.support import limits
from texmgrf.support.errors import InputError, shaped, whole_number
from texmgrf.support.modes import widened
from texmgrf.support.storable import Storable


class MGRF(nn.Module, Storable):
    """A Markov-Gibbs random field, in which p(state) is proportional to exp(-energy).

    Each feature puts every one of its cliques in a bin, and has a table with one potential for
    each bin. The energy is the sum of the potentials of all cliques.

    Args:
        features: The feature families, all with the same number of levels.
        potentials: One (bins,) table for each feature, which is copied. By default all are zero,
            so that every state is equally likely.

    Attributes:
        features: The feature families, in the order given.
        potentials: Their tables, as float32 parameters: `potentials[i]` is that of `features[i]`.
        levels: The number of levels, Q.
        sizes: The number of bins of each feature.

    Example:
        >>> import torch
        >>> from texmgrf import MGRF
        >>> from texmgrf.features import GrayLevelDifference
        >>> step_to_the_right = GrayLevelDifference(2, (0, 1))
        >>> field = MGRF([step_to_the_right], potentials=[torch.tensor([1.0, 0.0, 1.0])])
        >>> field.energy(torch.tensor([[[0, 0, 0]], [[0, 1, 0]]])).tolist()
        [0.0, 2.0]
    """

    features: Sequence[Feature]

    def __init__(
        self, features: Iterable[Feature], *, potentials: Iterable[Tensor] | None = None
    ) -> None:
        super().__init__()
        features = list(features) if isinstance(features, Iterable) else [features]
        _require_features(features)
        self.levels = features[0].levels
        self.sizes = [feature.bins for feature in features]
        whole_number("The number of bins in all features", sum(self.sizes), 1, limits.FIELD_BINS)
        if potentials is None:
            potentials = [torch.zeros(size) for size in self.sizes]
        tables = list(potentials)
        whole_number("The number of potentials", len(tables), len(features), len(features))
        self.features = nn.ModuleList(features)  # type: ignore[assignment]
        self.potentials = nn.ParameterList(
            shaped("A potential", table, size).detach().float().clone()
            for table, size in zip(tables, self.sizes, strict=True)
        )

    def energy(self, state: Tensor, periodic: bool = False) -> Tensor:
        """Sum the potentials of all cliques of each state. Calling the field does the same.

        Args:
            state: (B, H, W) integer levels 0..Q-1.
            periodic: Whether cliques wrap around the borders. Otherwise only those that lie
                inside the state count.

        Returns:
            (B,) energies, differentiable in the potentials.
        """
        require_state(state, self.levels)
        counts = torch.cat([feature.clique_counts(state, periodic) for feature in self.features], 1)
        potentials = torch.cat(list(self.potentials)).to(state.device)
        return (counts * widened(potentials)).sum(1)  # autocast would round a matrix product

    def forward(self, state: Tensor, periodic: bool = False) -> Tensor:
        """The same as `energy`."""
        return self.energy(state, periodic)

    def flat_potentials(self) -> Tensor:
        """All tables end to end, (total bins,), as the samplers and learners hold them."""
        return torch.cat(list(self.potentials)).detach().float()


def _require_features(features: Sequence[Feature]) -> None:
    whole_number("The number of features", len(features), 1, limits.FIELD_FEATURES)
    for feature in features:
        if not isinstance(feature, Feature):
            raise InputError(f"features holds {feature!r}; give a list of Feature objects.")
    levels = sorted({feature.levels for feature in features})
    if len(levels) > 1:
        raise InputError(f"features have {levels} levels; give all the same number.")
