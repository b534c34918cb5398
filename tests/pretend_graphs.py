"""CUDA graphs without a GPU: a step's operations are recorded on the CPU, and run again.

As in a real graph, Python's own work is done only once, and every tensor keeps its place.
"""

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

aten = torch.ops.aten
_WAITS = {aten._local_scalar_dense, aten.nonzero, aten.equal, aten._unique2, aten.masked_select}
_INDEXING = {aten.index, aten.index_put, aten.index_put_}


class PretendGraph(TorchDispatchMode):
    """Refuses what a capture would: reading values back, and copying them from the host."""

    def __init__(self):
        super().__init__()
        self._calls = []
        self._is_done_once = True  # recording has run the operations already

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        name = operation.overloadpacket
        is_masked = name in _INDEXING and any(
            index is not None and index.dtype == torch.bool for index in args[1]
        )
        if name in _WAITS or is_masked:
            raise RuntimeError(f"{name} waits for the device")
        if name is aten.lift_fresh and args[0].ndim:
            raise RuntimeError("a tensor is copied from the host")
        result = operation(*args, **kwargs)
        is_reshaping = torch.Tag.inplace_view in operation.tags
        if not (operation.is_view or is_reshaping):
            # An alias keeps the shape that a tensor has now, whatever is done to it later.
            kept = torch.utils._pytree.tree_map_only(
                torch.Tensor, aten.alias, (args, kwargs, result)
            )
            self._calls.append((operation, *kept))
        return result

    @torch.no_grad()
    def replay(self):
        if self._is_done_once:
            self._is_done_once = False
            return
        for operation, args, kwargs, result in self._calls:
            again = operation(*args, **kwargs)
            for kept, new in zip(tree_leaves(result), tree_leaves(again), strict=True):
                if isinstance(kept, torch.Tensor) and kept.data_ptr() != new.data_ptr():
                    kept.copy_(new)


def pretend_graphs(monkeypatch):
    """Has the package replay its steps on the CPU."""
    capturing = []

    def captured(work, device):
        capturing.append(work)
        with PretendGraph() as graph:
            work()
        capturing.pop()
        return graph.replay

    monkeypatch.setattr("texmgrf.support.graphs.can_capture", lambda device: not capturing)
    monkeypatch.setattr("texmgrf.support.graphs.stream_of", lambda device: None)
    monkeypatch.setattr("texmgrf.support.graphs.captured", captured)
