"""The package's one error type, and the argument checks that raise it."""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from texmgrf.support import limits

if TYPE_CHECKING:
    import torch  # not at once, so that a command can refuse a mistake without waiting for it

T = TypeVar("T")


class InputError(ValueError):
    """Something is wrong with a file or an argument; the message says what, and what to do."""


def _is_tensor(value: Any) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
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
    if _is_tensor(value) and value.numel() == 1:
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not math.isfinite(value) or not least <= value <= most:
        raise InputError(f"{name} is {value!r}; give a finite number from {least:g} to {most:g}.")
    return float(value)


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}; give a {kind.__name__}.")
    return value


def optional(name: str, value: Any, kind: type[T]) -> T | None:
    return None if value is None else instance(name, value, kind)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known word, or nothing if none is near."""
    by_lowercase = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lowercase, n=1)
    return f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""


def one_of(name: str, value: Any, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        hint = suggestion(str(value), known)
        raise InputError(f"{name} is {value!r}.{hint} Choose from: {', '.join(known)}.")
    return value


def pair(name: str, value: Any, meaning: str, least: int, most: int) -> tuple[int, int]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}; give two whole numbers, {meaning}.") from None
    first = whole_number(f"{name}[0]", first, least, most)
    return first, whole_number(f"{name}[1]", second, least, most)


def pixel_count(name: str, height: int, width: int, most: int = limits.IMAGE_PIXELS) -> None:
    if not 0 < height * width <= most:
        raise InputError(f"{name} is {height}x{width}; use 1 to {most:,} pixels.")


def shaped(name: str, value: Any, *shape: int | None) -> "torch.Tensor":
    """`value`, if it is a finite, non-empty tensor of `shape`; None stands for any length."""
    if not _is_tensor(value):
        raise InputError(f"{name} is a {type(value).__name__}; give a tensor.")
    fits = value.ndim == len(shape) and all(
        found > 0 and wanted in (None, found)
        for wanted, found in zip(shape, value.shape, strict=True)
    )
    if not fits:
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{name} has shape {tuple(value.shape)}; give one of shape ({wanted}).")
    if not value.is_meta and not value.isfinite().all():
        raise InputError(f"{name} holds NaN or infinity; give finite values.")
    return value


def usable_device(device: "str | torch.device") -> "torch.device":
    import torch

    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise InputError(f"device {device!r} cannot be used ({reason}); try 'cpu'.") from None


def several(name: str, values: Sequence[Any], kind: type[T], most: int = 16) -> list[T]:
    whole_number(f"The number of {name}", len(values), 0, most)
    return [instance(f"One of the {name}", value, kind) for value in values]


@contextmanager
def needing_extra(extra: str, purpose: str) -> Iterator[None]:
    """Around the import of an optional package."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f'{purpose} needs the package {error.name}; run: pip install "texmgrf[{extra}]"'
        ) from None
