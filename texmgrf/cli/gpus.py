"""Giving each job of a parallel sweep a GPU of its own.

Two processes on one GPU slow each other several times over. Slurm shows each job only its own
GPUs, but the workers of the `parallel` launcher all see every one, and so take turns by locks.
"""

import contextlib
import hashlib
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import torch
from filelock import FileLock, Timeout

_WAIT_SECONDS = 0.05  # for one GPU, before the next is tried


@contextlib.contextmanager
def own_gpu(sweep_folder: str) -> Iterator[str]:
    """Wait for a GPU that no other job of this sweep holds, hold it, and yield its name."""
    count = torch.cuda.device_count()
    if not count:
        yield "cuda"  # which the command refuses, with the reason
        return
    sweep = hashlib.sha256(bytes(Path(sweep_folder).resolve())).hexdigest()[:16]
    for index in itertools.cycle(range(count)):
        lock = FileLock(Path(tempfile.gettempdir(), f"texmgrf-{sweep}-gpu{index}.lock"))
        with contextlib.suppress(Timeout):
            lock.acquire(_WAIT_SECONDS)
            break
    try:
        yield f"cuda:{index}"
    finally:
        torch.cuda.empty_cache()  # this worker's next job may get another GPU
        lock.release()
