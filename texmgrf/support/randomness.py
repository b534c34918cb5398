"""Seeded random numbers that leave the global state alone."""

import torch
from torch import Tensor

from texmgrf.support.errors import whole_number

# SplitMix64 (Steele, Lea and Flood), as signed 64-bit integers.
GOLDEN = 0x9E3779B97F4A7C15 - 2**64
MIX_1 = 0xBF58476D1CE4E5B9 - 2**64
MIX_2 = 0x94D049BB133111EB - 2**64


class Random:
    """A stream of draws, made on the CPU so that every device gets the same ones."""

    def __init__(self, seed: int, device: torch.device | str = "cpu") -> None:
        self.device = torch.device(device)
        self.generator = torch.Generator().manual_seed(whole_number("seed", seed, 0, 2**64 - 1))

    def seed(self) -> int:
        return int(torch.randint(2**62, (), generator=self.generator))

    def fork(self) -> "Random":
        return Random(self.seed(), self.device)

    def integers(self, below: int, *shape: int) -> Tensor:
        return torch.randint(below, shape, generator=self.generator).to(self.device)

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator).to(self.device)

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator).to(self.device)

    def subset(self, items: Tensor, most: int) -> Tensor:
        """At most `most` of the rows of `items`, in their order."""
        if len(items) <= most:
            return items
        chosen = torch.randperm(len(items), generator=self.generator)[:most].sort().values
        return items[chosen.to(items.device)]


def hashed(key: int, counters: Tensor) -> Tensor:
    """64 random bits for each int64 counter, whatever the order or thread that asks for them."""
    bits = counters * GOLDEN + key
    bits = (bits ^ (bits >> 30 & 2**34 - 1)) * MIX_1
    bits = (bits ^ (bits >> 27 & 2**37 - 1)) * MIX_2
    return bits ^ (bits >> 31 & 2**33 - 1)
