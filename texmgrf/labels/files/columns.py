"""Telling which columns of a table hold coordinates and labels, by their names."""

import re
from collections.abc import Sequence

from texmgrf.support.errors import InputError

# For z, y and x. The first name that a table has counts.
COORDINATES = (("z", "zcoord", "depth"), ("y", "ycoord", "northing"), ("x", "xcoord", "easting"))
INDICES = (("k", "kindex", "iz"), ("j", "jindex", "iy"), ("i", "iindex", "ix"))
_LABELS = ("label", "facies", "phase", "lithology", "category", "class", "code", "value")
_NOT_VALUES = {"", "well", "wellname", "wellid", "name", "id"}.union(*COORDINATES, *INDICES)
_UNIT_OR_SIGN = re.compile(r"\(.*\)|\[.*\]|[\W_]")


def _plain(name: str) -> str:
    """A name without its case, its signs and a unit in brackets: "X (m)" is "x"."""
    return _UNIT_OR_SIGN.sub("", name.lower())


def columns_for(names: Sequence[str], axes: Sequence[Sequence[str]]) -> list[int]:
    """Find the columns of (z, y, x) or of (y, x), as `COORDINATES` or `INDICES`, or else none."""
    plain = list(map(_plain, names))
    z, y, x = (next((plain.index(word) for word in axis if word in plain), None) for axis in axes)
    if y is None or x is None:
        return []
    return [y, x] if z is None else [z, y, x]


def value_columns(names: Sequence[str]) -> list[int]:
    """Find the columns that say neither where a point is, nor of which well."""
    if len(names) == 1:  # a grid's only variable may well be called Z or K
        return [0]
    return [index for index, name in enumerate(names) if _plain(name) not in _NOT_VALUES]


def label_column(names: Sequence[str], source: str) -> int:
    """Find the only column of values, or else the only one with a name such as "facies"."""
    columns = value_columns(names)
    if len(columns) > 1:
        columns = [index for index in columns if _plain(names[index]) in _LABELS]
    if len(columns) != 1:
        raise InputError(
            f"{source} has the columns {', '.join(names)}, and it is not clear which holds the "
            "labels; name one of them, and only one, label or facies."
        )
    return columns[0]
