"""Checking what `gibbs` takes for each chain: its mask, temperature and external energies.

Each check returns its argument in the form that `Chains` takes, or None if it changes nothing.
"""

import math
import numbers
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from texmgrf.sampling.chains import IMPOSSIBLE_ENERGY, LEAST_TEMPERATURE, MOST_TEMPERATURE
from texmgrf.support.errors import InputError, instance, real_number
from texmgrf.support.modes import widened


def checked_mask(mask: Tensor | None, state: Tensor) -> Tensor | None:
    """The (B or 1, ...) mask, on the device of the (B, ...) state."""
    if mask is None:
        return None
    mask = _for_each_or_all("mask", mask, len(state), tuple(state.shape[1:]))
    if mask.dtype != torch.bool:
        raise InputError(f"mask is {mask.dtype}; give a bool tensor, true where to resample.")
    return mask.to(state.device)


def checked_temperatures(
    temperature: float | Sequence[float] | Tensor, batch: int
) -> Tensor | None:
    """The (B,) temperatures on the CPU, or None if all are 1."""
    given: object = temperature
    if isinstance(temperature, Tensor | np.ndarray):
        if temperature.ndim > 1:
            shape = tuple(temperature.shape)
            raise InputError(f"temperature has shape {shape}; give a number, or ({batch},).")
        given = temperature.tolist()
    if isinstance(given, Sequence) and not isinstance(given, str | bytes):
        values = [_temperature(f"temperature[{index}]", one) for index, one in enumerate(given)]
    else:
        values = [_temperature("temperature", given)]
    if len(values) not in (1, batch):
        raise InputError(
            f"temperature has {len(values)} values for {batch} chains; give one, or one for each."
        )
    if all(value == 1 for value in values):
        return None
    return torch.tensor(values).expand(batch)


def _temperature(name: str, value: object) -> float:
    # The lower bound itself comes out a little lower from a float32 tensor.
    if isinstance(value, numbers.Real) and value == float(np.float32(LEAST_TEMPERATURE)):
        return LEAST_TEMPERATURE
    return real_number(name, value, LEAST_TEMPERATURE, MOST_TEMPERATURE)


def checked_external(
    external: Tensor | None, state: Tensor, levels: int, free: Tensor | None
) -> Tensor | None:
    """The (B, ..., Q) float32 energies on the state's device, from (B, Q, ...) ones.

    Each site's least is made 0, which keeps its distribution, and spares float32 a large offset.
    The sites that the (B or 1, ...) mask `free` leaves alone get zeros.
    """
    if external is None:
        return None
    external = _for_each_or_all("external", external, len(state), (levels, *state.shape[1:]))
    if not external.is_floating_point():
        raise InputError(f"external is {external.dtype}; give floats, with +inf to forbid a level.")
    energies = widened(external.detach()).movedim(1, -1)
    if free is not None:
        energies = energies.where(free.to(energies.device)[..., None], 0)
    least = energies.amin(-1, keepdim=True)
    if not least.is_meta and not least.isfinite().all():
        raise _unusable_site(least[..., 0])
    energies = (energies - least).float().to(state.device)
    energies = energies.masked_fill(energies >= IMPOSSIBLE_ENERGY, math.inf)
    return energies.expand(*state.shape, levels)


def _unusable_site(least: Tensor) -> InputError:
    """The error for the first site at which the (B, ...) least energy is not finite."""
    chain, *position = (~least.isfinite()).nonzero()[0].tolist()
    place = f"site {tuple(position)} of chain {chain}"
    if least[chain, *position] == math.inf:
        return InputError(f"external forbids every level at {place}; leave one finite.")
    return InputError(f"external holds NaN or -inf at {place}; give finite values or +inf.")


def at_allowed_levels(state: Tensor, energies: Tensor) -> Tensor:
    """Move each site whose level the (B, ..., Q) energies forbid to its level of least energy.

    Otherwise Metropolis could stay there for many sweeps.
    """
    levels = state.long()
    is_forbidden = energies.gather(-1, levels[..., None])[..., 0].isinf()
    return energies.argmin(-1).where(is_forbidden, levels)


def _for_each_or_all(name: str, value: object, batch: int, shape: tuple[int, ...]) -> Tensor:
    """Require a tensor of `shape` for each chain or one for all, and return it as (B or 1, ...)."""
    tensor = instance(name, value, Tensor)
    if tensor.shape == shape:
        return tensor[None]
    if tensor.shape not in ((batch, *shape), (1, *shape)):
        raise InputError(
            f"{name} has shape {tuple(tensor.shape)}; give one of shape {shape} for all chains, "
            f"or {(batch, *shape)}."
        )
    return tensor
