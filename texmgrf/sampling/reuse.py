"""What one call of `gibbs` leaves for the next, so that a loop of calls is cheap."""

import threading
import weakref

from torch import Tensor

from texmgrf.sampling.chains import Chains

_MOST_KEPT_SITES = 2**20  # the chains of a larger result are freed together with it


class LastCall(threading.local):
    """The chains and the result of a thread's last call."""

    def __init__(self) -> None:
        self._chains: list[Chains] = []
        self._result: weakref.ref[Tensor] | None = None
        self._version = 0
        self._levels = 0

    def keep(self, chains: Chains, result: Tensor) -> None:
        kept = self._chains = [chains]
        is_large = result.numel() > _MOST_KEPT_SITES
        self._result = weakref.ref(result, (lambda _: kept.clear()) if is_large else None)
        self._version = result._version
        self._levels = chains.plan.levels

    def take_chains(self) -> Chains | None:
        """The chains to recycle, if any are left."""
        chains, self._chains = self._chains, []
        return next(iter(chains), None)

    def has_returned(self, state: Tensor, levels: int) -> bool:
        """Whether the state is that very result, unchanged, and so within these levels."""
        is_result = self._result is not None and self._result() is state
        return is_result and (state._version, levels) == (self._version, self._levels)
