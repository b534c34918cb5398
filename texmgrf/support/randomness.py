"""Seeded random numbers that leave torch's global random state alone.

`Random` is a stream, whose draws depend on those before. `hashed` has no state, and so gives the
same bits in any order, as the samplers need.
"""

import torch
from torch import Tensor

from texmgrf.support.errors import whole_number

# The constants of SplitMix64 (Steele, Lea and Flood), as signed 64-bit integers.
GOLDEN = 0x9E3779B97F4A7C15 - 2**64
MIX_1 = 0xBF58476D1CE4E5B9 - 2**64
MIX_2 = 0x94D049BB133111EB - 2**64


class Random:
    """A stream of draws, made on the CPU so that every device gets the same ones.

    Args:
        seed: A whole number from 0 to 2**64 - 1.
        device: The device to which the draws are moved.
    """

    def __init__(self, seed: int, device: torch.device | str = "cpu") -> None:
        self.device = torch.device(device)
        seed = whole_number("seed", seed, 0, 2**64 - 1)
        self.generator = torch.Generator().manual_seed(seed)

    def seed(self) -> int:
        """Draw a seed for another generator."""
        return int(torch.randint(2**62, (), generator=self.generator))

    def fork(self) -> "Random":
        """Start a separate stream. However much it is used, it takes one draw from this one."""
        return Random(self.seed(), self.device)

    def integers(self, below: int, *shape: int) -> Tensor:
        """Draw a tensor of `shape`, uniformly from the integers 0 to `below` - 1."""
        return torch.randint(below, shape, generator=self.generator).to(self.device)

    def uniform(self, *shape: int) -> Tensor:
        """Draw a tensor of `shape`, uniformly from [0, 1)."""
        return torch.rand(shape, generator=self.generator).to(self.device)

    def normal(self, *shape: int) -> Tensor:
        """Draw a tensor of `shape` from the standard normal distribution."""
        return torch.randn(shape, generator=self.generator).to(self.device)

    def subset(self, items: Tensor, most: int) -> Tensor:
        """Draw up to `most` of the rows of `items` without replacement, and keep their order."""
        if len(items) <= most:
            return items
        shuffled = torch.randperm(len(items), generator=self.generator)
        chosen = shuffled[:most].sort().values
        return items[chosen.to(items.device)]


def hashed(key: int, counters: Tensor) -> Tensor:
    """Return 64 random bits for each int64 counter, which depend only on it and on the key."""
    bits = counters * GOLDEN + key
    bits = (bits ^ _unsigned_shift(bits, 30)) * MIX_1
    bits = (bits ^ _unsigned_shift(bits, 27)) * MIX_2
    return bits ^ _unsigned_shift(bits, 31)


def _unsigned_shift(bits: Tensor, places: int) -> Tensor:
    """Shift int64 bits to the right and fill with zeros, where `>>` would copy the sign."""
    return (bits >> places) & (2 ** (64 - places) - 1)
