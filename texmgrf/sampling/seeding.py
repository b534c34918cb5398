"""The seed of a call of `gibbs`: the one given, a generator's next, or one made from the state.

A seed made from the levels alone would make a loop a fixed map of states, which cycles as soon as
one recurs. So each result is remembered with the seed that made it, and the next seed mixes that
in. The seeds of a loop then never repeat, while a second call on one tensor repeats the first.
"""

import hashlib

import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from texmgrf.support.errors import InputError, instance, whole_number

_SEED_BYTES = 8
_MOST_SEED = 2**64 - 1
_DRAWN_SEEDS = 2**62

# For each result that is still alive, the seed of the call that returned it.
_earlier_seeds = WeakIdKeyDictionary()


def seed_for(state: Tensor, seed: int | None, generator: torch.Generator | None) -> int:
    """The seed for sweeps from a (B, H, W) state. A generator is advanced."""
    if seed is not None and generator is not None:
        raise InputError("seed and generator are both given; give only one of them.")
    if isinstance(seed, torch.Generator):
        raise InputError("seed is a Generator; give it as generator=, or give a whole number.")
    if seed is not None:
        return whole_number("seed", seed, 0, _MOST_SEED)
    if generator is not None:
        instance("generator", generator, torch.Generator)
        return int(torch.randint(_DRAWN_SEEDS, (), generator=generator, device=generator.device))
    return _seed_from(state)


def remember(result: Tensor, seed: int) -> None:
    """Note the seed that made a tensor, for as long as that tensor lives."""
    _earlier_seeds[result] = seed


def _seed_from(state: Tensor) -> int:
    """A hash of the levels, whatever their type, strides and device, and of the earlier seed."""
    earlier_seed = _earlier_seeds.get(state)
    digest = hashlib.sha256(repr((earlier_seed, tuple(state.shape))).encode())
    if not state.is_meta:
        levels = state.to(torch.uint8).cpu()  # a field has at most 256
        digest.update(levels.numpy().tobytes())
    return int.from_bytes(digest.digest()[:_SEED_BYTES], "little")
