"""The public sampler, `gibbs`, and the choice of the engine that runs its sweeps."""

import contextlib
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from texmgrf.features.base import Feature, require_state
from texmgrf.field import MGRF
from texmgrf.sampling import conditions, seeding
from texmgrf.sampling.chains import UPDATES, Chains
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.engines.portable_volumes import TorchVolumeChains
from texmgrf.sampling.engines.triton.records import can_fuse
from texmgrf.sampling.engines.triton.trust import is_trusted
from texmgrf.sampling.engines.triton.variants import SweepVariant
from texmgrf.sampling.plan import Plan, plan_for
from texmgrf.sampling.volume_chains import VolumeChains
from texmgrf.sampling.volume_plan import VolumePlan
from texmgrf.support import limits
from texmgrf.support.errors import InputError, needing_extra, one_of, shaped, whole_number
from texmgrf.support.modes import plain_modes

ENGINES = ("auto", "torch", "numba", "triton")
VOLUME_ENGINES = ("auto", "torch", "numba")
# A step is compiled for each kind of field, mask and rule. Torch's default is to fail at the ninth.
_MOST_COMPILED_STEPS = 256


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
    if engine == "triton" or (engine == "auto" and _suits_triton(plan, state.device)):
        return _triton_chains(plan, state, seed, may_fall_back=engine == "auto")
    if engine == "torch" or state.device.type != "cpu" or not plan.suits_numba:
        return TorchChains(plan, state, seed)
    from texmgrf.sampling.engines.numba.chains import numba_chains  # numba is slow to import

    return numba_chains(plan, state, seed)


def start_volume_chains(
    features: Sequence[Feature],
    planes: Sequence[str],
    state: Tensor,
    seed: int,
    engine: str = "auto",
) -> VolumeChains:
    """Make chains that wrap around, from a copy of (B, D, H, W) volumes or (B, H, W) images.

    Each feature lies on its one of the `planes`. The engine "auto" is Numba on the CPU, and torch
    on other devices.
    """
    one_of("engine", engine, VOLUME_ENGINES)
    depth, height, width = (1, *state.shape[1:])[-3:]
    plan = VolumePlan(features, planes, (depth, height, width))
    if engine == "numba":
        _require_numba_can_run([], state.device)
    if engine == "torch" or state.device.type != "cpu":
        return TorchVolumeChains(plan, state, seed)
    from texmgrf.sampling.engines.numba.volume_chains import NumbaVolumeChains

    return NumbaVolumeChains(plan, state, seed)


def _require_numba_can_run(features: Sequence[Feature], device: torch.device) -> None:
    if device.type != "cpu":
        raise InputError(f"engine is 'numba' but state is on {device}; use 'torch'.")
    for feature in features:
        if len(feature.sites) > 2 and feature.engine_form() is None:
            name = type(feature).__name__
            raise InputError(f"engine 'numba' cannot run {name}; use 'torch' or 'auto'.")


def _suits_triton(plan: Plan, device: torch.device) -> bool:
    """Whether plain sweeps are trusted. The chains check any other variant when they need it."""
    plain_sweep = SweepVariant(bool(plan.periodic), plan.row_length)
    return can_fuse(plan) and is_trusted(device, plain_sweep)


def _triton_chains(plan: Plan, state: Tensor, seed: int, may_fall_back: bool) -> Chains:
    if not can_fuse(plan):
        raise InputError("engine 'triton' cannot run a family of your own; use 'torch' or 'auto'.")
    with needing_extra("triton", "engine 'triton'"):
        from texmgrf.sampling.engines.triton.chains import IS_INTERPRETED
        from texmgrf.sampling.engines.triton.checked import CheckedChains
    if not (state.is_cuda or IS_INTERPRETED):
        raise InputError(
            f"engine is 'triton' but state is on {state.device}; move it to a GPU, or set "
            "TRITON_INTERPRET=1 before Python starts."
        )
    return CheckedChains(plan, state, seed, may_fall_back)


@plain_modes()
def gibbs(
    field: MGRF,
    state: Tensor,
    sweeps: int = 1,
    mask: Tensor | None = None,
    periodic: bool = False,
    seed: int | None = None,
    engine: str = "auto",
    *,
    update: str = "gibbs",
    compiled: bool = False,
    temperature: float | Sequence[float] | Tensor = 1.0,
    external: Tensor | None = None,
    generator: torch.Generator | None = None,
) -> Tensor:
    """Sample from a field by sweeps, each of which updates every site once.

    The updates are exact on a lattice of any size: they leave unchanged the distribution that is
    proportional to exp(-(energy + external) / temperature).

    With neither `seed` nor `generator`, the same tensor always gives the same result, and yet
    `state = gibbs(field, state)` in a loop is a valid chain: the random numbers follow from the
    state's levels and, if `gibbs` returned that very tensor, from the calls that led to it. A copy
    has only its levels. So a loop through `clone()`, `copy_()` or a buffer is valid only while no
    state recurs, which on a small or cold lattice one soon does. Give such a loop a `generator`.

    Args:
        field: The field to sample from, such as `model.field`.
        state: The (B, H, W) integer levels 0..Q-1 from which B chains start. It is not changed.
        sweeps: The number of sweeps.
        mask: (H, W) bools, or (B, H, W) for one mask a chain, true where to resample. The other
            sites keep their levels. By default all are resampled.
        periodic: Whether cliques wrap around the borders, so that the samples tile.
        seed: Fixes the result for one engine on one CPU, whatever the number of threads. Calls
            with one seed draw the same random numbers, so do not repeat it in a loop.
        engine: "numba" (CPU), "triton" (GPU), "torch" (any device), or "auto" to choose among
            them. A feature of your own with three or more pixels runs on torch only.
        update: "gibbs" draws each level from its conditional distribution. "metropolis" proposes
            a random level, and accepts or rejects it.
        compiled: Whether the torch engine runs its step through `torch.compile`, for long runs.
            The other engines ignore it.
        temperature: What the energies are divided by: a number from 1e-6 to 1e6, or (B,) of them.
        external: (B, Q, H, W) energies of each level at each site, such as a negative
            log-likelihood; (1, Q, H, W) or (Q, H, W) serves all chains. They may be floats of any
            type, on any device. +inf forbids a level: a resampled site that starts at one first
            moves to its level of least external energy. Sites outside the mask ignore them.
        generator: A generator on any device, from which the call draws its seed, and which it
            thereby advances. It cannot be given together with `seed`.

    Returns:
        The new (B, H, W) state, on the device of `state`. It has the same dtype too, unless that
        is bool or too narrow for the levels: then it is int64.

    Raises:
        InputError: If an argument is wrong, or if the engine that is named cannot run on this
            device or with these features, or fails its check there.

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
        >>> state = start
        >>> temperatures = torch.tensor([0.1, 1.0, 2.0, 4.0])
        >>> for _ in range(10):
        ...     state = gibbs(ising, state, engine="torch", temperature=temperatures)
        >>> state.flatten(1).any(1).tolist()  # the coldest chain has not moved
        [False, True, True, True]
    """
    if not isinstance(field, MGRF):
        raise InputError(f"field is a {type(field).__name__}; give an MGRF, such as model.field.")
    require_state(state, field.levels)
    sweeps = whole_number("sweeps", sweeps, 0, limits.SWEEPS)
    one_of("update", update, UPDATES)
    free = conditions.checked_mask(mask, state)
    temperatures = conditions.checked_temperatures(temperature, len(state))
    energies = conditions.checked_external(external, state, field.levels, free)
    _require_matching_tables(field)
    potentials = shaped("field.potentials", field.flat_potentials(), None)
    seed = seeding.seed_for(state, seed, generator)

    start = state
    if energies is not None and sweeps:
        start = conditions.at_allowed_levels(state, energies)
    chains = start_chains(field.features, start, seed, periodic, engine)
    chains.free_sites(free)
    if temperatures is not None:
        chains.set_temperatures(temperatures)
    if energies is not None:
        chains.add_external(energies)
    if len(state):
        with _compiling(chains) if compiled else contextlib.nullcontext():
            chains.sweep(potentials, sweeps, update)

    result = chains.state.to(_dtype_for_levels(state.dtype, field.levels)).contiguous()
    seeding.remember(result, seed)
    return result


@contextlib.contextmanager
def _compiling(chains: Chains) -> Iterator[None]:
    """Surround sweeps whose step is to be compiled, if they are the torch engine's."""
    if not isinstance(chains, TorchChains):
        yield
        return
    chains.step = torch.compile(chains.color_step, fullgraph=True, dynamic=True)
    with torch._dynamo.config.patch(cache_size_limit=_MOST_COMPILED_STEPS):
        yield


def _require_matching_tables(field: MGRF) -> None:
    """Features and tables can be replaced after a field is made, and the kernels trust them."""
    of_tables = [(field.levels, table.numel()) for table in field.potentials]
    of_features = [(feature.levels, feature.bins) for feature in field.features]
    if of_tables != of_features:
        raise InputError("field's features no longer fit its potentials; make a new MGRF.")


def _dtype_for_levels(preferred: torch.dtype, levels: int) -> torch.dtype:
    holds_levels = preferred != torch.bool and torch.iinfo(preferred).max >= levels - 1
    return preferred if holds_levels else torch.long
