"""Replaying a step of many small operations as one CUDA graph.

Python takes several times longer to launch a small operation than a GPU takes to run it. A graph
records the launches of one call, and repeats them all at the cost of one.
"""

import contextlib
import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from texmgrf.support.devices import current

Step = Callable[..., Sequence[Tensor]]


class Replayed:
    """A step from tensors to tensors, which on a GPU is replayed from its second call on.

    The step must do the same operations at every call, on arguments of the same shapes. It must
    not wait for the device or copy from the host, and whatever it keeps must change in place.

    Args:
        step: The step.
        is_wanted: Whether to replay it. If not, or off a GPU, it is simply called.
    """

    def __init__(self, step: Step, is_wanted: bool = True) -> None:
        self._step = step
        self._is_wanted = is_wanted
        self._is_warm = False  # the first call compiles kernels and makes plans, which waits
        self._replay: Callable[[], None] | None = None
        self._inputs: Sequence[Tensor] = ()
        self._outputs: Sequence[Tensor] = ()

    def __call__(self, *inputs: Tensor) -> Sequence[Tensor]:
        device = inputs[0].device
        if not (self._is_wanted and self._is_warm and can_capture(device)):
            self._is_warm = True
            return self._step(*inputs)
        with current(device):
            if self._replay is None:
                self._inputs = [tensor.clone() for tensor in inputs]
                self._replay = captured(self._keep_outputs, device)
            else:
                for own, given in zip(self._inputs, inputs, strict=True):
                    own.copy_(given)
            self._replay()
        return [output.clone() for output in self._outputs]

    def _keep_outputs(self) -> None:
        self._outputs = self._step(*self._inputs)


def step_numbers(count: int, device: torch.device, is_replayed: bool) -> Sequence[Any]:
    """The numbers 0..count-1: as scalar tensors, if they are a replayed step's inputs."""
    return torch.arange(count, device=device).unbind() if is_replayed else range(count)


def can_capture(device: torch.device) -> bool:
    """Whether the device has graphs, and the caller is not capturing one of its own."""
    return device.type == "cuda" and not torch.cuda.is_current_stream_capturing()


def stream_of(device: torch.device) -> torch.cuda.Stream:
    """The stream on which a graph that is captured now is to be replayed."""
    return torch.cuda.current_stream(device)


class _Recorder:
    """Captures the graphs that run on one stream. They take turns there, and so share memory."""

    def __init__(self) -> None:
        self._side_stream = torch.cuda.Stream()  # the default stream cannot be captured
        self._latest: torch.cuda.CUDAGraph | None = None  # it keeps the shared memory alive

    def capture(self, work: Callable[[], None]) -> torch.cuda.CUDAGraph:
        """Do as `torch.cuda.graph` does, but without its wait and its emptying of all caches."""
        graph = torch.cuda.CUDAGraph()
        pool = None if self._latest is None else self._latest.pool()
        with torch.cuda.stream(self._side_stream), _without_collections():
            # Other threads, such as a data loader's, may go on using the GPU meanwhile.
            graph.capture_begin(pool=pool, capture_error_mode="thread_local")
            try:
                work()
            finally:
                graph.capture_end()
        self._latest = graph
        return graph


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Freeing an old graph in the middle of a capture would spoil it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


_of_this_thread = threading.local()  # another's replays could overwrite outputs not yet copied
_one_at_a_time = threading.Lock()


def captured(work: Callable[[], None], device: torch.device) -> Callable[[], None]:
    """Record the launches of `work` without running them, and return what runs them."""
    recorders: dict[torch.cuda.Stream, _Recorder] = vars(_of_this_thread).setdefault(
        "recorders", {}
    )
    stream = stream_of(device)
    if stream not in recorders:
        recorders[stream] = _Recorder()
    with _one_at_a_time:
        return recorders[stream].capture(work).replay
