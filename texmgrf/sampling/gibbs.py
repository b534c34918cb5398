"""The public sampler, `gibbs`."""

import contextlib
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from texmgrf.features.base import Feature, require_state
from texmgrf.field import MGRF
from texmgrf.sampling import conditions, seeding
from texmgrf.sampling.chains import UPDATES, Chains
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.lattice import PLANES
from texmgrf.sampling.reuse import LastCall
from texmgrf.sampling.start import start_chains
from texmgrf.support import limits
from texmgrf.support.errors import InputError, one_of, tensor_of_shape, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.settings import unwrapped

# A step is compiled for each kind of field, mask and rule. Torch's default is to fail at the ninth.
_MOST_COMPILED_STEPS = 256

_last_call = LastCall()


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
    planes: Sequence[str] | None = None,
) -> Tensor:
    """Sample from a field by sweeps, each of which updates every site once.

    The updates are exact on a lattice of any size: they leave unchanged the distribution that is
    proportional to exp(-(energy + external) / temperature).

    With neither `seed` nor `generator`, a call draws from torch's own generator. So
    `torch.manual_seed` fixes the results, and any loop of calls is a valid chain.

    Args:
        field: The field to sample from, such as `model.field`.
        state: The (B, H, W) integer levels 0..Q-1 from which B chains start. It is not changed.
            With `planes` it is (B, D, H, W) volumes, and every (H, W) below is then (D, H, W).
        sweeps: The number of sweeps.
        mask: (H, W) bools, or (B, H, W) for one mask a chain, true where to resample. The other
            sites keep their levels. By default all are resampled.
        periodic: Whether cliques wrap around the borders, so that the samples tile.
        seed: Fixes the result for one engine on one CPU, whatever the number of threads. Calls
            with one seed draw the same random numbers, so do not repeat it in a loop.
        engine: "numba" (CPU), "triton" (GPU), "torch" (any device), or "auto" to choose among
            them. A feature of your own runs on torch only if Q^pixels is over 2^20.
        update: "gibbs" draws each level from its conditional distribution. "metropolis" proposes
            a random level, and accepts or rejects it. "neighbor" mostly proposes the level of a
            nearest neighbor, which is much faster for labels that form large phases.
        compiled: Whether the torch engine runs its step through `torch.compile`, for long runs.
            The other engines ignore it.
        temperature: What the energies are divided by: a number from 1e-6 to 1e6, or (B,) of them.
        external: (B, Q, H, W) energies of each level at each site, such as a negative
            log-likelihood; (1, Q, H, W) or (Q, H, W) serves all chains. They may be floats of any
            type, on any device. +inf forbids a level: a resampled site that starts at one first
            moves to its level of least external energy. Sites outside the mask ignore them.
        generator: A generator on any device, from which the call draws its seed, and which it
            thereby advances. It cannot be given together with `seed`.
        planes: For volumes, the slices on which each of the field's features lies: "xy", "xz",
            "yz" or "zx". An offset (dy, dx) on "xz" is one of dy along z, and dx along x.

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
    features = list(field.features)
    planes = _checked_planes(planes, state, len(features))
    potentials = _joined_potentials(field, features)
    # Checking values on a GPU would make each call of a loop wait for the one before.
    if not (_last_call.has_returned(state, field.levels) and state.is_cuda):
        require_state(state if planes is None else state.flatten(1, 2), field.levels)
        tensor_of_shape("field.potentials", potentials, None)
    sweeps = whole_number("sweeps", sweeps, 0, limits.SWEEPS)
    one_of("update", update, UPDATES)
    free = conditions.checked_mask(mask, state)
    temperatures = conditions.checked_temperatures(temperature, len(state))
    energies = conditions.checked_external(external, state, field.levels, free)
    seed = seeding.seed_from(seed, generator)
    dtype = _dtype_for_levels(state.dtype, field.levels)
    if not len(state):
        return state.to(dtype, copy=True)

    start = state
    if energies is not None and sweeps:
        start = conditions.at_allowed_levels(state, energies)
    recycled = _last_call.take_chains()
    chains = start_chains(
        features, start, seed, periodic, engine, planes=planes, update=update, recycled=recycled
    )
    chains.free_sites(free)
    if temperatures is not None:
        chains.set_temperatures(temperatures)
    if energies is not None:
        chains.add_external(energies)
    with _compiling(chains) if compiled else contextlib.nullcontext():
        chains.sweep(potentials, sweeps, update)

    result = chains.state.to(dtype, copy=True, memory_format=torch.contiguous_format)
    _last_call.keep(chains, result)
    return result


def _checked_planes(planes: object, state: object, features: int) -> list[str] | None:
    """The planes as a list, if there is one for each feature and the state is of volumes."""
    has_volumes = isinstance(state, Tensor) and state.ndim == 4
    if planes is None:
        if has_volumes:
            raise InputError(
                "state has four axes; give levels of shape (B, H, W), or planes= for volumes."
            )
        return None
    planes = unwrapped(planes)
    if not isinstance(planes, list | tuple) or len(planes) != features:
        raise InputError(f"planes is {planes!r}; give one for each of the {features} features.")
    if not has_volumes:
        raise InputError("planes is given, so state must be a tensor of shape (B, D, H, W).")
    return [one_of("A plane", plane, PLANES) for plane in planes]


@contextlib.contextmanager
def _compiling(chains: Chains) -> Iterator[None]:
    """Surround sweeps whose step is to be compiled, if they are the torch engine's."""
    if not isinstance(chains, TorchChains):
        yield
        return
    chains.step = torch.compile(chains.color_step, fullgraph=True, dynamic=True)
    with torch._dynamo.config.patch(cache_size_limit=_MOST_COMPILED_STEPS):
        yield
    chains.step = chains.color_step


def _joined_potentials(field: MGRF, features: Sequence[Feature]) -> Tensor:
    """Features and tables can be replaced after a field is made, and the kernels trust them."""
    tables = list(field.potentials)
    of_tables = [(field.levels, table.numel()) for table in tables]
    if of_tables != [(feature.levels, feature.bins) for feature in features]:
        raise InputError("field's features no longer fit its potentials; make a new MGRF.")
    return torch.cat(tables).float()


def _dtype_for_levels(preferred: torch.dtype, levels: int) -> torch.dtype:
    holds_levels = preferred != torch.bool and torch.iinfo(preferred).max >= levels - 1
    return preferred if holds_levels else torch.long
