"""The Markov-Gibbs random field (MGRF): a list of features, each with a table of potentials."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from texmgrf.features.base import Feature, require_state
from texmgrf.features.conditionals import kernel_terms, level_energies
from texmgrf.support import limits
from texmgrf.support.errors import InputError, real_number, tensor_of_shape, whole_number
from texmgrf.support.modes import widened, without_autocast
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
            tensor_of_shape("A potential", table, size, finite=False).detach().float().clone()
            for table, size in zip(tables, self.sizes, strict=True)
        )
        device = self.potentials[0].device  # one check of all tables waits only once for a GPU
        tensor_of_shape(
            "A potential", torch.cat([table.detach().to(device) for table in self.potentials]), None
        )

    def energy(self, state: Tensor, periodic: bool = False, *, softness: float = 1.0) -> Tensor:
        """Sum the potentials of all cliques of each state. Calling the field does the same.

        Args:
            state: (B, H, W) levels 0..Q-1. Integer levels give the exact energy. Float levels give
                a soft one, which interpolates the tables, and is differentiable in them.
            periodic: Whether cliques wrap around the borders. Otherwise only those that lie
                inside the state count.
            softness: For float levels, the width of the ramp that replaces each hard threshold:
                in levels for a pattern, and in bins, up to 1, for a filter. At 0, whole levels
                have their exact energy.

        Returns:
            (B,) energies, differentiable in the potentials and in trainable kernels. For integer
            levels, a kernel's gradient is a straight-through estimate, as in `log_conditionals`.
        """
        require_state(state, self.levels, floats=True)
        softness = real_number("softness", softness, 0)
        with without_autocast(state.device):
            if state.is_floating_point():
                return self._soft_energy(widened(state), periodic, softness)
            return self._exact_energy(state, periodic)

    def _exact_energy(self, state: Tensor, periodic: bool) -> Tensor:
        tables = self._tables_on(state.device)
        counts = torch.cat([feature.clique_counts(state, periodic) for feature in self.features], 1)
        energies = (counts * torch.cat(tables)).sum(1)
        for feature, table in zip(self.features, tables, strict=True):
            for zeros in kernel_terms(feature, table, state, periodic):
                energies = energies + zeros
        return energies

    def _soft_energy(self, state: Tensor, periodic: bool, softness: float) -> Tensor:
        tables = self._tables_on(state.device)
        state = state.to(torch.promote_types(state.dtype, tables[0].dtype))
        energies = state.new_zeros(len(state))
        for feature, table in zip(self.features, tables, strict=True):
            extended = feature.extended_state(state, periodic)
            by_clique = feature.soft_energies(extended, table.to(state.dtype), softness)
            energies = energies + by_clique.sum((1, 2))
        return energies

    def forward(self, state: Tensor, periodic: bool = False, *, softness: float = 1.0) -> Tensor:
        """The same as `energy`."""
        return self.energy(state, periodic, softness=softness)

    def log_conditionals(self, state: Tensor, periodic: bool = False) -> Tensor:
        """Compute the distribution of each site's level, given the levels of all other sites.

        The values are exact, and `nll_loss` of them is the negative log pseudo-likelihood. Hard
        bins give a trainable kernel no gradient, so it gets a straight-through estimate: the one
        that it would have if the potentials were interpolated between the bins' centers.

        Args:
            state: (B, H, W) integer levels 0..Q-1.
            periodic: Whether cliques wrap around the borders. Otherwise only those that lie
                inside the state count, so a site near a border is in fewer.

        Returns:
            (B, Q, H, W) natural logarithms of the probabilities, differentiable in the potentials
            and in trainable kernels. They are float32 or float64, whatever autocast says.

        Example:
            >>> import torch
            >>> from texmgrf import MGRF
            >>> from texmgrf.features import GrayLevelDifference
            >>> field = MGRF([GrayLevelDifference(2, (0, 1))])
            >>> state = torch.tensor([[[0, 0, 0, 1, 1, 1]]])
            >>> loss = torch.nn.functional.nll_loss(field.log_conditionals(state), state)
            >>> loss.backward()
            >>> round(loss.item(), 3), field.potentials[0].grad.argmax().item()
            (0.693, 1)
        """
        require_state(state, self.levels)
        with without_autocast(state.device):
            tables = self._tables_on(state.device)
            energies = level_energies(self.features, tables, state.int(), periodic)
            return (-energies).log_softmax(1)

    def _tables_on(self, device: torch.device) -> list[Tensor]:
        return [widened(table).to(device) for table in self.potentials]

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
