"""Starting chains on the engine that suits their plan and their device."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.features.forms import Product
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.engines.triton import trust
from texmgrf.sampling.engines.triton.records import can_record
from texmgrf.sampling.lattice import Lattice
from texmgrf.sampling.plan import Plan, plan_for
from texmgrf.support.errors import InputError, needing_extra, one_of

ENGINES = ("auto", "torch", "numba", "triton")

_CPU = torch.device("cpu")
# A GPU takes about as long over one color as a CPU does over so many taps of filters.
_TAPS_A_COLOR = 16_000
_LEAST_COLORS_FOR_THE_CPU = 100  # with fewer, the trip there would cost more than it saves
_MOST_TRITON_PLACES = 2**30  # its kernels index in 32 bits


def start_chains(
    features: Sequence[Feature],
    state: Tensor,
    seed: int,
    periodic: bool = False,
    engine: str = "auto",
    *,
    planes: Sequence[str] | None = None,
    update: str = "gibbs",
    recycled: Chains | None = None,
) -> Chains:
    """Make chains that start from a copy of the state.

    Args:
        features: The features of the field.
        state: The levels of (B, H, W) images or of (B, D, H, W) volumes.
        seed: Fixes the random numbers of all sweeps.
        periodic: Whether cliques wrap around the borders.
        engine: "auto" is Triton on a GPU where it is trusted, and Numba on the CPU. It is torch on
            other devices, and for plans that those two cannot run.
        planes: For each feature, the slices that it lies on. By default all lie on "xy".
        update: The update that the chains are to be fastest at. They can run any.
        recycled: Chains that are no longer needed. If they suit, they are restarted and returned,
            which saves laying them out.
    """
    one_of("engine", engine, ENGINES)
    lattice = Lattice(tuple(state.shape[1:]), bool(periodic))
    plan = plan_for(features, lattice, planes, update == "neighbor" or state.ndim == 4)
    is_named = engine != "auto"
    if is_named:
        _require_able(engine, plan, state)
    else:
        engine = _best_engine(plan, state)
    kind = _chains_of(engine, plan)

    if recycled is not None and _suit(recycled, kind, plan, state):
        chains = recycled
        chains.restart(state, seed)
    else:
        chains = kind(plan, state, seed, _CPU if engine == "numba" else state.device)
    if fault := chains.fault(update):
        if is_named:
            raise trust.refusal(state.device, fault)
        trust.announce(state.device, fault)
        return TorchChains(plan, state, seed)
    return chains


def _suit(chains: Chains, kind: type[Chains], plan: Plan, state: Tensor) -> bool:
    """Whether these chains can restart from the state."""
    is_of_that_kind = type(chains) is kind and chains.plan is plan
    return is_of_that_kind and chains.count == len(state) and chains.home == state.device


def _best_engine(plan: Plan, state: Tensor) -> str:
    is_numbas = state.device == _CPU or (state.is_cuda and _is_too_narrow(plan, len(state)))
    if is_numbas and _beyond_numba(plan) is None:
        return "numba"
    if trust.is_trusted(state.device) and _beyond_triton(plan, len(state)) is None:
        return "triton"
    return "torch"


def _is_too_narrow(plan: Plan, chains: int) -> bool:
    """Whether large filters leave so few sites to update at once that the CPU is faster."""
    largest_clique = max((len(family.sites) for family in plan.linears), default=0)
    colors = 2 * largest_clique  # roughly: its sites all differ, and cliques do not pack tightly
    taps = chains * plan.lattice.sites * len(plan.tap_shifts)
    return colors >= _LEAST_COLORS_FOR_THE_CPU and taps < colors * _TAPS_A_COLOR


def _beyond_numba(plan: Plan) -> str | None:
    """What Numba cannot run of a plan, if anything."""
    for family in plan.general:
        if plan.overlaps_itself(family) or not isinstance(family.feature.engine_form(), Product):
            return f"so large a {type(family.feature).__name__}"
    return None


@functools.lru_cache(maxsize=2)
def _beyond_triton(plan: Plan, chains: int) -> str | None:
    """What Triton cannot run of a plan, if anything."""
    for feature in plan.features:
        if not can_record(feature):
            return f"so large a {type(feature).__name__}"
    if chains * (plan.reach + plan.lattice.sides).prod() > _MOST_TRITON_PLACES:
        return "so many sites"
    return None


def _require_able(engine: str, plan: Plan, state: Tensor) -> None:
    """Refuse an engine that was named, if it cannot run this plan on the state's device."""
    obstacle = None
    if engine == "numba":
        if state.device != _CPU:
            raise InputError(f"engine is 'numba' but state is on {state.device}; use 'auto'.")
        obstacle = _beyond_numba(plan)
    elif engine == "triton":
        with needing_extra("triton", "engine 'triton'"):
            from texmgrf.sampling.engines.triton.launching import IS_INTERPRETED
        if not (state.is_cuda or IS_INTERPRETED):
            raise InputError(
                f"engine is 'triton' but state is on {state.device}; move it to a GPU, or set "
                "TRITON_INTERPRET=1 before Python starts."
            )
        trust.require_trusted(state.device)
        obstacle = _beyond_triton(plan, len(state))
    if obstacle is not None:
        raise InputError(f"engine {engine!r} cannot run {obstacle}; use 'torch' or 'auto'.")


def _chains_of(engine: str, plan: Plan) -> type[Chains]:
    """The compiled engines are slow to import, so each is imported only where it serves."""
    if engine == "triton":
        from texmgrf.sampling.engines.triton.chains import TritonChains

        return TritonChains
    if engine == "numba":
        from texmgrf.sampling.engines.numba.choice import numba_chains

        return numba_chains(plan)
    return TorchChains
