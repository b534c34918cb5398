"""The file format: safetensors, with a JSON description of the objects. See docs/file-format.md."""

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from texmgrf.support.errors import InputError, usable_device
from texmgrf.support.files import PathLike, read_bytes, write_atomically
from texmgrf.support.modes import plain_modes
from texmgrf.support.settings import unwrapped
from texmgrf.support.storable import CLASSES, Storable

FORMAT_VERSION = 3
_LENGTH_BYTES = 8  # a safetensors file begins with the length of its JSON

Content = TypeVar("Content")
Upgrade = Callable[[dict[str, Any], int], dict[str, Any]]  # of a description, from its version


def _describe(value: Any, tensors: dict[str, Tensor]) -> Any:
    """JSON for `value`; its tensors go into `tensors`."""
    value = unwrapped(value)
    if isinstance(value, Tensor):
        key = f"{len(tensors):06}"
        tensors[key] = value.detach().cpu().clone(memory_format=torch.contiguous_format)
        return {"tensor": key}
    if isinstance(value, Storable):
        try:
            arguments = value.arguments()
        except AttributeError as error:
            raise InputError(
                f"Cannot save a {type(value).__name__}: {error}. Keep each argument of its "
                "constructor in an attribute of the same name, or define arguments()."
            ) from None
        described = {name: _describe(item, tensors) for name, item in arguments.items()}
        return {"class": value.stored_name(), "arguments": described}
    if isinstance(value, list | tuple | nn.ModuleList | nn.ParameterList):
        return [_describe(item, tensors) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise InputError(f"Cannot save a {type(value).__name__}; use numbers, text, lists or tensors.")


def _build(description: Any, tensors: dict[str, Tensor]) -> object:
    """The inverse of `_describe`."""
    if isinstance(description, list):
        return [_build(item, tensors) for item in description]
    if not isinstance(description, dict):
        return description
    if "tensor" in description:
        # Each is used once, so a small file cannot unfold into a large model.
        return tensors.pop(description["tensor"])
    name = description["class"]
    if name not in CLASSES:
        own = "import its definition first, in a command with imports=MODULE"
        advice = own if "user:" in name else "upgrade texmgrf"
        raise InputError(f"it needs the class {name[:80]!r}; {advice}")
    arguments = {key: _build(item, tensors) for key, item in description["arguments"].items()}
    return CLASSES[name](**arguments)


def _checksum(description: str, tensors: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256(description.encode())
    for key, tensor in sorted(tensors.items()):
        digest.update(f"{key} {tensor.dtype} {list(tensor.shape)}".encode())
        digest.update(tensor.reshape(-1).view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def pack(description: Any, tensors: dict[str, Tensor]) -> bytes:
    """The content of a file of the present version."""
    text = json.dumps(description, separators=(",", ":"))
    header = {"version": FORMAT_VERSION, "sha256": _checksum(text, tensors), "content": text}
    return safetensors.torch.save(tensors, {"texmgrf": json.dumps(header)})


def unpack(content: bytes, upgrade: Upgrade | None = None) -> tuple[Any, dict[str, Tensor]]:
    """A file's description and tensors, once its version and its checksum are found right."""
    try:
        tensors = safetensors.torch.load(content)
    except safetensors.SafetensorError:
        raise InputError("it is cut short or not a safetensors file; get a whole copy") from None
    metadata_length = int.from_bytes(content[:_LENGTH_BYTES], "little")
    metadata = json.loads(content[_LENGTH_BYTES : _LENGTH_BYTES + metadata_length])
    if "texmgrf" not in (metadata.get("__metadata__") or {}):
        raise InputError("another program wrote it; give a file from texmgrf.save")
    header = json.loads(metadata["__metadata__"]["texmgrf"])
    if header["version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"it has format version {header['version']}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade texmgrf"
        )
    if header["sha256"] != _checksum(header["content"], tensors):
        raise InputError("it was altered or damaged, as its checksum shows; get a whole copy")
    description = json.loads(header["content"])
    if upgrade is not None:
        description = upgrade(description, header["version"])
    return description, tensors


def write_object(value: Storable, path: PathLike) -> None:
    """Save the object. If that fails, a file that was at `path` stays whole."""
    tensors: dict[str, Tensor] = {}
    write_atomically(path, pack(_describe(value, tensors), tensors))


@plain_modes()
def read_object(
    path: PathLike,
    kinds: type[Content] | tuple[type[Content], ...],
    device: str | torch.device = "cpu",
    upgrade: Upgrade | None = None,
) -> Content:
    """The object in a file, which must be of one of the `kinds`."""
    device = usable_device(device)
    stored = read_bytes(path)
    try:
        description, tensors = unpack(stored, upgrade)
        # Only filter kernels are float64, which not every device has. They live on the CPU.
        tensors = {k: x if x.dtype == torch.float64 else x.to(device) for k, x in tensors.items()}
        content = _build(description, tensors)
        if isinstance(content, kinds):
            return content
        expected = kinds[0] if isinstance(kinds, tuple) else kinds
        raise InputError(f"its content is a {type(content).__name__}; give a {expected.__name__}")
    except InputError as error:
        raise InputError(f"Cannot load {path}: {str(error).rstrip('.')}.") from None
    except Exception as error:  # the file is untrusted, and can be wrong in any way
        reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]
        raise InputError(f"Cannot load {path}: it is malformed ({reason}).") from None
