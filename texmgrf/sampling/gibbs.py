"""Choosing an engine, and the public sweep."""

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
    """Chains that start from a copy of the (B, H, W) state."""
    one_of("engine", engine, ENGINES)
    plan = plan_for(features, (state.shape[1], state.shape[2]), periodic)
    if engine == "numba":
        if state.device.type != "cpu":
            raise InputError(f"engine is 'numba' but state is on {state.device}; use 'torch'.")
        for feature in features:
            if len(feature.sites) > 2 and feature.engine_form() is None:
                name = type(feature).__name__
                raise InputError(f"engine 'numba' cannot run {name}; use 'torch' or 'auto'.")
    if engine == "triton" or (engine == "auto" and can_fuse(plan) and is_trusted(state.device)):
        return _fused_chains(plan, state, seed)
    if engine == "torch" or state.device.type != "cpu" or not plan.is_compilable:
        return TorchChains(plan, state, seed)
    from texmgrf.sampling.engines.numba.chains import numba_chains  # numba is slow to import

    return numba_chains(plan, state, seed)


def _fused_chains(plan: Plan, state: Tensor, seed: int) -> Chains:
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
    """A new (B, H, W) state, after `sweeps` exact updates of each site.

    Only sites where the (H, W) `mask` is true are resampled. `update` is "gibbs" or "metropolis".
    `compiled` runs the torch engine's color step through `torch.compile`, for long runs.
    """
    if not isinstance(field, MGRF):
        raise InputError(f"field is a {type(field).__name__}; give an MGRF, such as model.field.")
    require_state(state, field.levels)
    sweeps = whole_number("sweeps", sweeps, 0, limits.SWEEPS)
    one_of("update", update, UPDATES)
    if mask is not None and shaped("mask", mask, *state.shape[1:]).dtype != torch.bool:
        raise InputError(f"mask is {mask.dtype}; give a bool tensor, true where to resample.")
    # Features and tables can be replaced after a field is made, and the kernels trust them.
    shapes = [(field.levels, table.numel()) for table in field.potentials]
    if shapes != [(feature.levels, feature.bins) for feature in field.features]:
        raise InputError("field's features no longer fit its potentials; make a new MGRF.")
    potentials = shaped("field.potentials", field.flat_potentials(), None)
    chains = start_chains(field.features, state, seed, periodic, engine)
    if compiled and isinstance(chains, TorchChains):
        chains.step = torch.compile(chains.color_step, fullgraph=True, dynamic=True)
    chains.free_sites(mask)
    if len(state):
        chains.sweep(potentials, sweeps, update)
    holds_levels = state.dtype != torch.bool and torch.iinfo(state.dtype).max >= field.levels - 1
    return chains.state.to(state.dtype if holds_levels else torch.long).contiguous()
