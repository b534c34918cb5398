"""The package's one error type, and the argument checks that raise it.

Each check takes the `name` by which its message is to call the value. Most return the value, as
the type that was asked for. Their bounds `least` and `most` are inclusive.
"""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeGuard, TypeVar

from texmgrf.support import limits

if TYPE_CHECKING:
    import torch  # not at run time, so that a command can refuse a mistake without waiting for it

T = TypeVar("T")


class InputError(ValueError):
    """Something is wrong with a file or an argument.

    The message says what is wrong, and what to do about it. It is a `ValueError`, so code that
    catches those catches this too.

    Example:
        >>> import texmgrf
        >>> try:
        ...     texmgrf.features.Marginal(1)
        ... except texmgrf.InputError as error:
        ...     print(error)
        levels is 1; give a whole number from 2 to 256.
    """


def _is_tensor(value: object) -> TypeGuard["torch.Tensor"]:
    """Whether a value is a tensor. Until something else has imported torch, nothing can be."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Require an integer within bounds. A tensor of one element counts, and a bool does not."""
    if type(value) is int and least <= value <= most:
        return value  # the usual case, met thousands of times when candidates are built
    if _is_tensor(value) and value.numel() == 1:
        value = value.item()
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or not least <= int(value) <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least:,} to {most:,}"
        raise InputError(f"{name} is {value!r}; give a whole number {bounds}.")
    return int(value)


def real_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Require a finite number within bounds. A tensor of one element counts, and a bool doesn't."""
    if _is_tensor(value) and value.numel() == 1:
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    is_too_large = isinstance(value, int) and abs(value) > sys.float_info.max
    if not is_real or is_too_large or not math.isfinite(value) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}; give a finite number from {least:g} to {most:g}.")
    return float(value)


def pair(name: str, value: Any, meaning: str, least: int, most: int) -> tuple[int, int]:
    """Require two integers within bounds. `meaning` names them, as in "(height, width)"."""
    try:
        first, second = value
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}; give two whole numbers, {meaning}.") from None
    first = whole_number(f"{name}[0]", first, least, most)
    second = whole_number(f"{name}[1]", second, least, most)
    return first, second


def pixel_count(name: str, height: int, width: int, most: int = limits.IMAGE_PIXELS) -> None:
    """Refuse a size that is empty, or has over `most` pixels."""
    if not 0 < height * width <= most:
        raise InputError(f"{name} is {height}x{width}; use 1 to {most:,} pixels.")


def instance(name: str, value: object, kind: type[T]) -> T:
    """Require an instance of `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}; give a {kind.__name__}.")
    return value


def optional(name: str, value: object, kind: type[T]) -> T | None:
    """Require an instance of `kind`, or None."""
    return None if value is None else instance(name, value, kind)


def list_of(name: str, values: Sequence[Any], kind: type[T], most: int = 16) -> list[T]:
    """Require up to `most` instances of `kind`. The `name` is a plural."""
    whole_number(f"The number of {name}", len(values), 0, most)
    return [instance(f"One of the {name}", value, kind) for value in values]


def one_of(name: str, value: object, known: Iterable[str]) -> str:
    """Require one of the `known` words."""
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        hint = suggestion(str(value), choices)
        raise InputError(f"{name} is {value!r}.{hint} Choose from: {', '.join(choices)}.")
    return value


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a space and a sentence that proposes the nearest known word, or "" if none is near."""
    by_lowercase = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower(), by_lowercase, n=1)
    if not matches:
        return ""
    return f" Did you mean {by_lowercase[matches[0]]!r}?"


def tensor_of_shape(
    name: str, value: object, *shape: int | None, finite: bool = True
) -> "torch.Tensor":
    """Require a finite tensor of `shape`, in which None stands for any length but zero.

    Without `finite`, the values are not read.
    """
    if not _is_tensor(value):
        raise InputError(f"{name} is a {type(value).__name__}; give a tensor.")
    if not _fits(value.shape, shape):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{name} has shape {tuple(value.shape)}; give one of shape ({wanted}).")
    if finite and not value.is_meta and not _is_finite(value):
        raise InputError(f"{name} holds NaN or infinity; give finite values.")
    return value


def _is_finite(value: "torch.Tensor") -> bool:
    if not (value.is_floating_point() or value.is_complex()):
        return True
    return bool(value.sum().isfinite() or value.isfinite().all())  # a sum takes no memory


def _fits(shape: Sequence[int], pattern: Sequence[int | None]) -> bool:
    if len(shape) != len(pattern):
        return False
    lengths = zip(shape, pattern, strict=True)
    return all(found > 0 and wanted in (None, found) for found, wanted in lengths)


def usable_device(device: "str | torch.device") -> "torch.device":
    """Require a device on which tensors can be made, and return it as they report it."""
    import torch

    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        first_sentence = str(error).splitlines()[0].split(". ")[0]
        raise InputError(
            f"device {device!r} cannot be used ({first_sentence}); try 'cpu'."
        ) from None


@contextmanager
def needing_extra(extra: str, purpose: str) -> Iterator[None]:
    """Surround the import of an optional package, to say how to install it if it is missing.

    Args:
        extra: The extra of texmgrf that installs the package.
        purpose: What needs the package, as the subject of a sentence.
    """
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f'{purpose} needs the package {error.name}; run: pip install "texmgrf[{extra}]"'
        ) from None
