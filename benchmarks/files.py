"""The processor time of writing and reading large PNG and TIFF files, and of a first small read."""

import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

import texmgrf
from benchmarks.common import header, row

SIDE = 4096
REPEATS = 3
_FIRST_READ = """
import sys, time, torch, texmgrf
began = time.process_time()
texmgrf.read_image(sys.argv[1])
print(time.process_time() - began)
"""


def photograph(channels: int) -> Tensor:
    """A (channels, SIDE, SIDE) texture, with faint noise so that no part of it repeats."""
    pieces = [texmgrf.load_texture(name) for name in ("gravel", "grass", "brick")[:channels]]
    tiled = torch.cat(pieces).repeat(1, SIDE // 512, SIDE // 512)
    noise = torch.randn(tiled.shape, generator=torch.Generator().manual_seed(0))
    return (tiled + 0.005 * noise).clamp(0, 1)


def least_seconds(call: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        call()
        seconds.append(time.process_time() - began)
    return min(seconds)


def large_files(folder: Path) -> None:
    header("Format", "Channels", "Bits", "Write, s", "Read, s", "MB")
    for channels in (1, 3):
        image = photograph(channels)
        for suffix, bits in itertools.product(("png", "tif"), (8, 16)):
            path = folder / f"large.{suffix}"
            writing = least_seconds(partial(texmgrf.write_image, image, path, bits=bits))
            reading = least_seconds(partial(texmgrf.read_image, path))
            megabytes = path.stat().st_size / 1e6
            row(suffix, channels, bits, f"{writing:.2f}", f"{reading:.2f}", f"{megabytes:.1f}")


def first_read(folder: Path) -> None:
    """A new process has to import the libraries too. Torch is not counted."""
    texmgrf.write_image(texmgrf.load_texture("brick")[:, :64, :64], folder / "small.png")
    command = [sys.executable, "-c", _FIRST_READ, str(folder / "small.png")]
    seconds = min(float(subprocess.check_output(command)) for _ in range(REPEATS))
    print(f"\nThe first read of a small PNG takes {seconds:.3f} s.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        large_files(Path(name))
        first_read(Path(name))
