"""Keeping float32 arithmetic in float32.

Torch may round the inputs of products and convolutions to TF32 or bfloat16, as cuDNN does by
default. Those settings belong to the process and not to a thread, and so does the default type.
They are therefore changed when the first thread needs it, and put back when the last is done.
"""

import contextlib
import os
import threading
from contextlib import ExitStack

import torch

# From 2.9 on, torch has a tree of settings: one for all, one a backend, and one an operation. Its
# public properties cannot set every node, and raise an error once a test has frozen them.
_HAS_TREE = hasattr(torch._C, "_set_fp32_precision_setter")
_OLD_FLAGS_WARN = torch.__version__.startswith("2.9.")  # the release that deprecated them
_BACKENDS = ("cuda", "mkldnn")


class _FullPrecision(contextlib.AbstractContextManager[None]):
    """A context that may be nested, and entered by any number of threads in any order."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open_blocks = 0
        self._undo = ExitStack()
        if hasattr(os, "register_at_fork"):  # a child must not inherit a lock that is held
            os.register_at_fork(
                before=self._lock.acquire,
                after_in_parent=self._lock.release,
                after_in_child=self._lock.release,
            )

    def __enter__(self) -> None:
        with self._lock:
            if self._open_blocks == 0:
                if _HAS_TREE:
                    _override_tree(self._undo)
                else:
                    _override_old_flags(self._undo)
            if torch.get_default_dtype() != torch.float32:
                self._undo.callback(torch.set_default_dtype, torch.get_default_dtype())
                torch.set_default_dtype(torch.float32)
            self._open_blocks += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._open_blocks -= 1
            if self._open_blocks == 0:
                self._undo.close()


full_precision = _FullPrecision()


def cuda_precisions() -> tuple[object, object]:
    """The present settings for CUDA's products and for its convolutions."""
    if _HAS_TREE:
        of_operation = torch._C._get_fp32_precision_getter
        return of_operation("cuda", "matmul"), of_operation("cuda", "conv")
    return torch.get_float32_matmul_precision(), torch._C._get_cudnn_allow_tf32()


def _override_tree(undo: ExitStack) -> None:
    """Ask for full precision in the tree of settings, and note in `undo` how to put it back."""
    # A node that is "none" reads as its parent. Clearing from the root down shows each node's own
    # value, so that one which inherited goes on inheriting afterward.
    _override(undo, "generic", "all", "none")
    for backend in _BACKENDS:
        _override(undo, backend, "all", "none")
        _override(undo, backend, "matmul", "ieee")

    # cuDNN's initial value cannot be set again, so convolutions inherit wherever they can.
    for backend in _BACKENDS:
        torch._C._set_fp32_precision_setter(backend, "all", "ieee")
        if torch._C._get_fp32_precision_getter(backend, "conv") != "ieee":
            _override(undo, backend, "conv", "ieee")

    # Some of CUDA's products still read the old flag, and raise an error if the tree disagrees.
    if not _OLD_FLAGS_WARN:
        _override_old_matmul_flag(undo)


def _override(undo: ExitStack, backend: str, operation: str, precision: str) -> None:
    before = torch._C._get_fp32_precision_getter(backend, operation)
    undo.callback(torch._C._set_fp32_precision_setter, backend, operation, before)
    torch._C._set_fp32_precision_setter(backend, operation, precision)


def _override_old_flags(undo: ExitStack) -> None:
    """Do as `_override_tree` does, for a torch that has only one flag for each kind of work."""
    undo.callback(torch._C._set_cudnn_allow_tf32, torch._C._get_cudnn_allow_tf32())
    torch._C._set_cudnn_allow_tf32(False)
    _override_old_matmul_flag(undo)


def _override_old_matmul_flag(undo: ExitStack) -> None:
    before = torch.get_float32_matmul_precision()
    if before != "highest":
        undo.callback(torch.set_float32_matmul_precision, before)
        torch.set_float32_matmul_precision("highest")
