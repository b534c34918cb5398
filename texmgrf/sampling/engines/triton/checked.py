"""Triton chains that launch no variant of the kernel before it has passed its trial."""

from torch import Tensor

from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.engines.triton.chains import TritonChains
from texmgrf.sampling.engines.triton.trust import is_trusted, require_trusted
from texmgrf.sampling.plan import Plan


class CheckedChains(TritonChains):
    """Chains that check at each call, since a later one may need another variant than the first.

    Args:
        plan: The features, laid out for this lattice.
        state: The (B, H, W) levels to start from.
        seed: Fixes the random numbers of all sweeps.
        may_fall_back: Whether, once a variant fails, the torch engine carries the chains on for
            good. Otherwise the call is refused.
    """

    def __init__(self, plan: Plan, state: Tensor, seed: int, may_fall_back: bool) -> None:
        super().__init__(plan, state, seed)
        self._may_fall_back = may_fall_back
        self._fallback: TorchChains | None = None

    def _repeat(self, potentials: Tensor, count: int, rule: int, sums: Tensor | None) -> None:
        variant = self._variant(rule, sums)
        if not self._may_fall_back:
            require_trusted(self.device, variant)
        elif self._fallback is None and not is_trusted(self.device, variant):
            self._fallback = TorchChains(self.plan, self.state, seed=0)  # `take_over` replaces it

        if self._fallback is None:
            super()._repeat(potentials, count, rule, sums)
        else:
            self._fallback.take_over(self)
            self._fallback._repeat(potentials, count, rule, sums)
            self.image.copy_(self._fallback.image)
