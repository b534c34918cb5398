"""Read the keys that describe an image or a volume of labels, and name its file."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig

from texmgrf.cli.values import switch, typed_sides
from texmgrf.labels.files.stacks import require_label_format
from texmgrf.labels.legend import Legend
from texmgrf.labels.synthesis import as_sides, wrapped_axes
from texmgrf.support.errors import InputError
from texmgrf.support.files import require_writable

_SUFFIXES = (".png", ".tif")  # in the order of preference; .npy holds whatever these do not


def sides_of(value: object) -> tuple[int, ...]:
    """Read the key `size`, with two or three sides."""
    return as_sides(typed_sides(value))


def axes_of(value: object, sides: Sequence[int]) -> bool | str:
    """Read the key `tileable`, for a result of that size, as True, False or some of "xyz"."""
    word = str(value).lower()
    if not re.fullmatch("[xyz]+", word):
        return switch("tileable", value, ("x", "xy", "z"))
    wrapped_axes(word, len(sides))
    return word


def with_suitable_suffix(path: Path, sides: Sequence[int], legend: Legend) -> Path:
    """Give a default path the suffix of the most usual format that holds such labels."""
    require_writable(path)
    for suffix in _SUFFIXES:
        with contextlib.suppress(InputError):
            require_label_format(path.with_suffix(suffix), sides, legend)
            return path.with_suffix(suffix)
    return path.with_suffix(".npy")


def refuse_keys_of_tones(config: DictConfig) -> None:
    """Refuse the keys that only a picture of tones can honor."""
    if config.maps:
        raise InputError("maps cannot be kept with labels; leave them out, or use recipe=photo.")
    for key in ("guide", "marks"):
        if config.get(key) is not None:
            raise InputError(f"{key} needs recipe=photo; labels take given points, as known=FILE.")
    if config.get("cutout", "auto") not in ("auto", False):
        raise InputError("cutout needs recipe=photo; for labels, make the clear part a label.")
    if config.get("bits") is not None:
        raise InputError("bits does not apply to labels, which keep their source's type; omit it.")
