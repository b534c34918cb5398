"""What the launches of all the kernels have to know about where they run."""

import dataclasses
import functools

import torch
import triton

from texmgrf.sampling.engines.triton.cliques import count_cliques

IS_INTERPRETED = not isinstance(count_cliques, triton.JITFunction)
_MOST_INTERPRETED_VALUES = 2**20  # in one tensor: Triton's own limit

if IS_INTERPRETED:
    from triton.runtime.interpreter import interpreter_builder as _builder

    # It would spend a third of its time on checks of overflow, whose results it then ignores.
    _builder.options = dataclasses.replace(_builder.options, sanitize_overflow=False)


def block_size(items: int, on_a_gpu: int, values_each: int = 1) -> int:
    """The items of one program. The interpreter runs programs in turn, so it takes the most."""
    if not IS_INTERPRETED:
        return on_a_gpu
    return min(triton.next_power_of_2(items), max(_MOST_INTERPRETED_VALUES // values_each, 1))


@functools.cache
def processors(device: torch.device) -> int:
    """The number of a GPU's multiprocessors, each of which runs several programs at once."""
    if device.type != "cuda":
        return 1
    return torch.cuda.get_device_properties(device).multi_processor_count
