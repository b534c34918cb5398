"""Seeded random numbers that leave torch's global random state alone.

`Random` is a stream, whose draws depend on those before. `hashed` has no state, and so gives the
same bits in any order, as the samplers need.
"""

from functools import cached_property

import torch
from torch import Tensor

from texmgrf.support.errors import whole_number

# The constants of SplitMix64 (Steele, Lea and Flood), as signed 64-bit integers.
GOLDEN = 0x9E3779B97F4A7C15 - 2**64
MIX_1 = 0xBF58476D1CE4E5B9 - 2**64
MIX_2 = 0x94D049BB133111EB - 2**64
_TORCH_SEEDS = 2**32  # torch's generator on the CPU ignores a seed's higher bits


class Random:
    """A stream of draws. A GPU makes its own, which differ from the CPU's.

    Single numbers are drawn on the CPU, so that reading one does not wait for a device.

    Args:
        seed: A whole number from 0 to 2**64 - 1.
        device: The device on which tensors are returned.
    """

    def __init__(self, seed: int, device: torch.device | str = "cpu") -> None:
        self.device = torch.device(device)
        seed = whole_number("seed", seed, 0, 2**64 - 1)
        high_bits, low_bits = divmod(seed, _TORCH_SEEDS)
        scrambled = int(hashed(0, torch.tensor(high_bits, device="cpu"))) if high_bits else 0
        self.generator = torch.Generator().manual_seed((low_bits ^ scrambled) % _TORCH_SEEDS)

    def seed(self) -> int:
        """Draw a seed for another stream."""
        return self.key() % _TORCH_SEEDS

    def key(self) -> int:
        """Draw 62 bits, for a generator that is not torch's."""
        return int(torch.randint(2**62, (), generator=self.generator))

    def fork(self) -> "Random":
        """Start a separate stream. However much it is used, it takes one draw from this one."""
        return Random(self.seed(), self.device)

    def index(self, below: int) -> int:
        """Draw one of the integers 0 to `below` - 1."""
        return int(torch.randint(below, (), generator=self.generator))

    def integers(self, below: int, *shape: int) -> Tensor:
        """Draw a tensor of `shape`, uniformly from the integers 0 to `below` - 1."""
        source = self._of_tensors
        return torch.randint(below, shape, generator=source, device=source.device).to(self.device)

    def uniform(self, *shape: int) -> Tensor:
        """Draw a tensor of `shape`, uniformly from [0, 1)."""
        source = self._of_tensors
        return torch.rand(shape, generator=source, device=source.device).to(self.device)

    def normal(self, *shape: int) -> Tensor:
        """Draw a tensor of `shape` from the standard normal distribution."""
        source = self._of_tensors
        return torch.randn(shape, generator=source, device=source.device).to(self.device)

    def subset(self, items: Tensor, most: int) -> Tensor:
        """Draw up to `most` of the rows of `items` without replacement, and keep their order."""
        if len(items) <= most:
            return items
        source = self._of_tensors if items.is_cuda else self.generator
        shuffled = torch.randperm(len(items), generator=source, device=source.device)
        chosen = shuffled[:most].sort().values
        return items[chosen.to(items.device)]

    @cached_property
    def _of_tensors(self) -> torch.Generator:
        if self.device.type != "cuda":
            return self.generator
        return torch.Generator(self.device).manual_seed(self.generator.initial_seed())


class SweepKeys:
    """The keys of a sampler's sweeps, counted on its device so that a replayed sweep gets new ones.

    Attributes:
        position: A scalar tensor. The key of the sweep after n more is `hashed(0, position + n)`.
    """

    def __init__(self, device: torch.device) -> None:
        self.position = torch.zeros((), dtype=torch.long, device=device)

    def begin(self, seed: int) -> None:
        """Start far from every other seed, however near that is to this one."""
        self.position.fill_(Random(seed).key())

    def next(self) -> Tensor:
        """Return the next sweep's key, and move on."""
        key = hashed(0, self.position)
        self.position.add_(1)
        return key


def hashed(key: int | Tensor, counters: Tensor) -> Tensor:
    """Return 64 random bits for each int64 counter, which depend only on it and on the key."""
    bits = counters * GOLDEN + key
    bits = (bits ^ _unsigned_shift(bits, 30)) * MIX_1
    bits = (bits ^ _unsigned_shift(bits, 27)) * MIX_2
    return bits ^ _unsigned_shift(bits, 31)


def _unsigned_shift(bits: Tensor, places: int) -> Tensor:
    """Shift int64 bits to the right and fill with zeros, where `>>` would copy the sign."""
    return (bits >> places) & (2 ** (64 - places) - 1)
