"""What the benchmarks share. Brodatz scans come from TEXMGRF_DATA, or are downloaded."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import torch
from torch import Tensor

import texmgrf

Result = TypeVar("Result")


def source(name: str) -> Tensor:
    """The (C, 256, 256) training crop of a texture; a smaller one is taken whole."""
    image = texmgrf.load_texture(name)
    return image[:, 64:320, 64:320] if min(image.shape[1:]) >= 320 else image


def crops(image: Tensor, side: int, count: int, seed: int = 0) -> Tensor:
    """(count, C, side, side) random pieces."""
    generator = torch.Generator().manual_seed(seed)
    tops, lefts = (
        torch.randint(length - side + 1, (count,), generator=generator)
        for length in image.shape[1:]
    )
    pieces = [image[:, y : y + side, x : x + side] for y, x in zip(tops, lefts, strict=True)]
    return torch.stack(pieces)


def timed(call: Callable[..., Result], *arguments: Any, **options: Any) -> tuple[Result, float]:
    """The call's result, and the seconds that it took."""
    began = time.perf_counter()
    result = call(*arguments, **options)
    return result, time.perf_counter() - began


def peak_of(usage: resource.struct_rusage) -> float:
    """A process's peak memory, in GB."""
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * bytes_per_unit / 1e9


def _with_peak(call: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    return call(*arguments), peak_of(resource.getrusage(resource.RUSAGE_SELF))


def in_new_process(call: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    """The call's result, and the peak memory in GB of a process that did nothing else."""
    # A child of the fork server does not inherit this process's peak, as a spawned one does.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, call, *arguments).result()


def header(*names: object) -> None:
    """Start a Markdown table."""
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def sheet(rows: Sequence[Sequence[Tensor]]) -> Tensor:
    """Rows of (C, H, W) images of one size, as one image with white gaps."""
    from torchvision.utils import make_grid

    tiles = [tile.expand(3, -1, -1) for tiles in rows for tile in tiles]
    return make_grid(tiles, len(rows[0]), padding=4, pad_value=1).clamp(0, 1)
