"""A device that is not here: CPU tensors that claim to be on "mps", and keep to its rules.

They keep to CUDA's too, which has kernels for fewer types than the CPU has.
"""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from tests.cuda_types import cuda_lacks

MPS = torch.device("mps")
_MAY_MIX = {
    "__getitem__",
    "__setitem__",
    "copy_",
    "_has_compatible_shallow_copy_type",
    "__set__",
}
_INDEXING = {"__getitem__", "__setitem__"}  # a tensor on the CPU takes no indices from the device
_INDICES_FIRST = {"embedding", "embedding_bag"}  # torch's table gives the types of their weights


def _storage(tensor):
    while torch._C._functorch.is_batchedtensor(tensor):  # under vmap
        tensor = torch._C._functorch.get_unwrapped(tensor)
    return tensor.untyped_storage()


def _is_there(tensor):
    return getattr(_storage(tensor), "is_pretended", False)


def _names_it(value):
    return isinstance(value, str | torch.device) and str(value) == "mps"


class PretendDevice(TorchFunctionMode):
    """Refuses float64 and NumPy views on the device, two devices at once, and what CUDA lacks."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        name = function.__name__
        if function is torch.device or name == "_parse_to":  # which only describe a device
            return function(*args, **kwargs)
        leaves = tree_leaves(args[0] if name == "__deepcopy__" else (args, kwargs))
        tensors = [x for x in leaves if isinstance(x, torch.Tensor)]
        there = [_is_there(x) for x in tensors]
        if function == torch.Tensor.device.__get__:
            return MPS if there[0] else torch.device("cpu")
        if name in ("numpy", "__array__") and there[0]:
            raise TypeError("NumPy cannot see a tensor on the device")
        if name == "cpu" or any(
            isinstance(x, str | torch.device) and str(x) == "cpu" for x in leaves
        ):
            ends_there = False
        elif name in ("to", "type_as") or name.startswith("new_") or name.endswith("_like"):
            ends_there = (
                any(map(_names_it, leaves)) or there[-1 if name in ("to", "type_as") else 0]
            )
        elif name in ("view_as", "expand_as"):  # which take only a shape from the other tensor
            ends_there = there[0]
        else:
            ends_there = any(there) or any(map(_names_it, leaves))
            is_mixed = any(there) and any(x.ndim and not _is_there(x) for x in tensors)
            if is_mixed and (name not in _MAY_MIX or (name in _INDEXING and not there[0])):
                raise RuntimeError(f"{name} has tensors on two devices")
        if any(there):
            dtype = tensors[1 if name in _INDICES_FIRST else 0].dtype
            if cuda_lacks(function, dtype, kwargs.get("mode")):
                raise NotImplementedError(f"CUDA has no {name} for {dtype}")
        args, kwargs = tree_map(lambda x: "cpu" if _names_it(x) else x, (args, kwargs))
        result = function(*args, **kwargs)
        if name == "copy_":
            return result
        if tensors and isinstance(result, torch.Tensor) and ends_there != there[0]:
            result = result.clone()
        for tensor in tree_leaves(result):
            if ends_there and isinstance(tensor, torch.Tensor):
                if tensor.dtype in (torch.float64, torch.complex128):
                    raise TypeError(f"{name} made float64 on the device")
                _storage(tensor).is_pretended = True
        return result
