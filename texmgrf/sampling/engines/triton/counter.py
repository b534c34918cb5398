"""The Python side of the kernel that counts cliques on a GPU."""

from collections.abc import Sequence

import torch
import triton
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.engines.triton import cliques
from texmgrf.sampling.engines.triton.launching import block_size
from texmgrf.sampling.engines.triton.records import family_records
from texmgrf.support.devices import current

ORIGINS_A_PROGRAM = 512
_MOST_RECORDS = 2**16 - 1  # along the second axis of a grid


def level_type(levels: int) -> torch.dtype:
    """The narrowest type that holds the levels, and the extra level Q."""
    return torch.uint8 if levels <= torch.iinfo(torch.uint8).max else torch.int16


class TritonCounter(Counter):
    """Counts the cliques of all features in one launch, and reads nothing back."""

    def __init__(
        self, features: Sequence[Feature], planes: Sequence[str], device: torch.device
    ) -> None:
        super().__init__(features, planes)
        self._records = family_records(features, planes, device)

    def counts(self, volumes: Tensor, periodic: bool) -> Tensor:
        levels = self.bins.features[0].levels
        image = volumes.to(level_type(levels)).contiguous()
        chains, depth, height, width = image.shape
        counts = image.new_zeros(chains, self.bins.total_bins, dtype=torch.int32)
        sites = depth * height * width
        block = block_size(sites, ORIGINS_A_PROGRAM)
        with current(image.device):
            for starts in self._records.starts[:-1].split(_MOST_RECORDS):
                grid = (chains * triton.cdiv(sites, block), len(starts))
                cliques.count_cliques[grid](
                    image,
                    self._records.numbers,
                    starts,
                    self._records.code_bins,
                    counts,
                    self.bins.total_bins,
                    *cliques.Box(depth, height, width, levels),
                    bool(periodic),
                    block,
                )
        return counts
