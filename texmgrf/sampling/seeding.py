"""The seed of a call of `gibbs`: the one given, or the next of a generator or of torch's own."""

import torch

from texmgrf.support.errors import InputError, optional, whole_number

_MOST_SEED = 2**64 - 1
_DRAWN_SEEDS = 2**62


def seed_from(seed: int | None, generator: torch.Generator | None) -> int:
    """The seed of one call. Without either argument, torch's default generator is advanced."""
    if seed is not None and generator is not None:
        raise InputError("seed and generator are both given; give only one of them.")
    if isinstance(seed, torch.Generator):
        raise InputError("seed is a Generator; give it as generator=, or give a whole number.")
    if seed is not None:
        return whole_number("seed", seed, 0, _MOST_SEED)
    optional("generator", generator, torch.Generator)
    device = "cpu" if generator is None else generator.device
    return int(torch.randint(_DRAWN_SEEDS, (), generator=generator, device=device))
