"""The public sampler, `gibbs`, and the choice of the engine that runs its sweeps."""

from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.features.base import Feature, require_state
from texmgrf.field import MGRF
from texmgrf.sampling.chains import UPDATES, Chains
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.engines.triton.records import can_fuse
from texmgrf.sampling.engines.triton.trust import is_trusted
from texmgrf.sampling.plan import Plan, plan_for
from texmgrf.support import limits
from texmgrf.support.errors import InputError, needing_extra, one_of, shaped, whole_number
from texmgrf.support.modes import plain_modes

ENGINES = ("auto", "torch", "numba", "triton")


def start_chains(
    features: Sequence[Feature],
    state: Tensor,
    seed: int,
    periodic: bool = False,
    engine: str = "auto",
) -> Chains:
    """Make chains that start from a copy of the (B, H, W) state.

    The engine "auto" is Triton on a GPU where it is trusted, and Numba on the CPU. It is torch on
    other devices, and for plans that those two cannot run.
    """
    one_of("engine", engine, ENGINES)
    _, height, width = state.shape
    plan = plan_for(features, (height, width), periodic)
    if engine == "numba":
        _require_numba_can_run(features, state.device)
    if engine == "triton" or (engine == "auto" and can_fuse(plan) and is_trusted(state.device)):
        return _triton_chains(plan, state, seed)
    if engine == "torch" or state.device.type != "cpu" or not plan.suits_numba:
        return TorchChains(plan, state, seed)
    from texmgrf.sampling.engines.numba.chains import numba_chains  # numba is slow to import

    return numba_chains(plan, state, seed)


def _require_numba_can_run(features: Sequence[Feature], device: torch.device) -> None:
    if device.type != "cpu":
        raise InputError(f"engine is 'numba' but state is on {device}; use 'torch'.")
    for feature in features:
        if len(feature.sites) > 2 and feature.engine_form() is None:
            name = type(feature).__name__
            raise InputError(f"engine 'numba' cannot run {name}; use 'torch' or 'auto'.")


def _triton_chains(plan: Plan, state: Tensor, seed: int) -> Chains:
    if not can_fuse(plan):
        raise InputError("engine 'triton' cannot run a family of your own; use 'torch' or 'auto'.")
    with needing_extra("triton", "engine 'triton'"):
        from texmgrf.sampling.engines.triton.chains import IS_INTERPRETED, TritonChains
    if not (state.is_cuda or IS_INTERPRETED):
        raise InputError(
            f"engine is 'triton' but state is on {state.device}; move it to a GPU, or set "
            "TRITON_INTERPRET=1 before Python starts."
        )
    return TritonChains(plan, state, seed)


@plain_modes()
def gibbs(
    field: MGRF,
    state: Tensor,
    sweeps: int = 1,
    mask: Tensor | None = None,
    periodic: bool = False,
    seed: int = 0,
    engine: str = "auto",
    *,
    update: str = "gibbs",
    compiled: bool = False,
) -> Tensor:
    """Sample from a field by sweeps, each of which updates every site once.

    The updates are exact on a lattice of any size: they leave the field's distribution unchanged.

    Args:
        field: The field to sample from, such as `model.field`.
        state: The (B, H, W) integer levels 0..Q-1 from which B chains start. It is not changed.
        sweeps: The number of sweeps.
        mask: (H, W) bools, true where to resample. The other sites keep their levels. By default
            all are resampled.
        periodic: Whether cliques wrap around the borders, so that the samples tile.
        seed: Fixes the result for one engine on one CPU, whatever the number of threads.
        engine: "numba" (CPU), "triton" (GPU), "torch" (any device), or "auto" to choose among
            them. A feature of your own with three or more pixels runs on torch only.
        update: "gibbs" draws each level from its conditional distribution. "metropolis" proposes
            a random level, and accepts or rejects it.
        compiled: Whether the torch engine runs its step through `torch.compile`, for long runs.
            The other engines ignore it.

    Returns:
        The new (B, H, W) state, on the device of `state`. It has the same dtype too, unless that
        is bool or too narrow for the levels: then it is int64.

    Raises:
        InputError: If an argument is wrong, or if the engine that is named cannot run on this
            device or with these features.

    Example:
        >>> import torch
        >>> from texmgrf import MGRF, gibbs
        >>> from texmgrf.features import GrayLevelDifference
        >>> pairs = [GrayLevelDifference(2, offset) for offset in [(0, 1), (1, 0)]]
        >>> prefer_equal = torch.tensor([1.0, 0.0, 1.0])
        >>> ising = MGRF(pairs, potentials=[prefer_equal, prefer_equal])
        >>> start = torch.zeros(4, 32, 32, dtype=torch.long)
        >>> gibbs(ising, start, sweeps=10, seed=0, engine="torch").shape
        torch.Size([4, 32, 32])
    """
    if not isinstance(field, MGRF):
        raise InputError(f"field is a {type(field).__name__}; give an MGRF, such as model.field.")
    require_state(state, field.levels)
    sweeps = whole_number("sweeps", sweeps, 0, limits.SWEEPS)
    one_of("update", update, UPDATES)
    if mask is not None:
        _require_mask(mask, state)
    _require_matching_tables(field)
    potentials = shaped("field.potentials", field.flat_potentials(), None)
    chains = start_chains(field.features, state, seed, periodic, engine)
    if compiled and isinstance(chains, TorchChains):
        chains.step = torch.compile(chains.color_step, fullgraph=True, dynamic=True)
    chains.free_sites(mask)
    if len(state):
        chains.sweep(potentials, sweeps, update)
    return chains.state.to(_dtype_for_levels(state.dtype, field.levels)).contiguous()


def _require_mask(mask: Tensor, state: Tensor) -> None:
    _, height, width = state.shape
    shaped("mask", mask, height, width)
    if mask.dtype != torch.bool:
        raise InputError(f"mask is {mask.dtype}; give a bool tensor, true where to resample.")


def _require_matching_tables(field: MGRF) -> None:
    """Features and tables can be replaced after a field is made, and the kernels trust them."""
    of_tables = [(field.levels, table.numel()) for table in field.potentials]
    of_features = [(feature.levels, feature.bins) for feature in field.features]
    if of_tables != of_features:
        raise InputError("field's features no longer fit its potentials; make a new MGRF.")


def _dtype_for_levels(preferred: torch.dtype, levels: int) -> torch.dtype:
    holds_levels = preferred != torch.bool and torch.iinfo(preferred).max >= levels - 1
    return preferred if holds_levels else torch.long
