"""GSLIB's text files, which are also known as Geo-EAS and SGeMS files.

A file has a title, the number of variables, a line with the name of each, and then a row for each
cell, with x running fastest and z slowest. The format leaves the grid's size out, so each program
states it in a place of its own.
"""

import contextlib
import io
import itertools
import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TextIO, TypeGuard

import numpy as np

from texmgrf.io.picture import Picture
from texmgrf.labels.files.columns import (
    COORDINATES,
    INDICES,
    columns_for,
    label_column,
    value_columns,
)
from texmgrf.labels.files.pixel_size import PixelSize
from texmgrf.labels.files.placement import UNNAMED_UNIT, Placement
from texmgrf.labels.files.stored import NotLabelsError, Slice, Stack
from texmgrf.support.errors import InputError, whole_number
from texmgrf.support.files import PathLike, as_path, opened
from texmgrf.support.progress import log

WRITTEN_SUFFIXES = (".gslib", ".sgems")
_SUFFIXES = (*WRITTEN_SUFFIXES, ".gsl", ".geoeas", ".dat", ".out")
_NO_DATA = (-99, -999, -9999, -99999, -997799, -9966699)  # as various programs mark it
_LEAST_VALUE = -1e20  # GSLIB itself trims what lies below
_MOST_VARIABLES = 10_000
_BETWEEN_COUNTS = r"(?:[\sx*,]|n[yz] ?[=:])+"
_SIZE_IN_A_TITLE = re.compile(rf"(\d+){_BETWEEN_COUNTS}(\d+)(?:{_BETWEEN_COUNTS}(\d+))?", re.I)
_SPACING_TOLERANCE = 0.01  # of a step between coordinates, which a file rounds


class Header(NamedTuple):
    """What a file says of its rows.

    Attributes:
        names: The V variables.
        counts: The cells along x, y and perhaps z, or nothing if it does not say.
        cell_size: A cell's sides in the same order, or nothing.
    """

    names: list[str]
    counts: Sequence[float]
    cell_size: Sequence[float]


def is_gslib(source: object) -> TypeGuard[PathLike]:
    """Whether a source is a path with one of the usual suffixes."""
    return isinstance(source, str | os.PathLike) and as_path(source).suffix.lower() in _SUFFIXES


def read_header(path: PathLike, name: str) -> Header:
    """Read the first lines of a file. `name` is what messages call it."""
    with _as_text(path) as text:
        return _read_header(text, name)


def read_table(path: PathLike, name: str) -> tuple[Header, np.ndarray]:
    """Read a file's header and its (N, V) rows, with NaN for a mark of no data."""
    with _as_text(path) as text:
        header = _read_header(text, name)
        width = len(header.names)
        lines = itertools.dropwhile(str.isspace, text)
        try:
            # `loadtxt` only warns of a file without rows, so the first one is taken here.
            rows = np.loadtxt(itertools.chain([next(lines)], lines)).reshape(-1, width)
        except (ValueError, StopIteration):
            raise InputError(
                f"Cannot read {name}: after its header, give a row of {width} number(s) for "
                "each cell or point."
            ) from None
    for column in value_columns(header.names):  # as a coordinate, -999 is just that
        values = rows[:, column]
        values[np.isin(values, _NO_DATA) | (values < _LEAST_VALUE)] = np.nan
    return header, rows


def _as_text(path: PathLike) -> TextIO:
    return io.TextIOWrapper(opened(path), "utf-8-sig", errors="replace")


def _read_header(text: TextIO, name: str) -> Header:
    """Read up to the first row."""
    lines = [text.readline(), text.readline()]
    while lines[-1].startswith("#"):
        lines.append(text.readline())
    title = lines[0]
    numbers = _numbers(lines[-1])
    if len(numbers) == 3 and (title.startswith("#") or _numbers(title)):
        # GslibIO has any comments, the counts, the origin, the cell, and all names in one line.
        if title.startswith("#"):
            lines.append(text.readline())
        counts, _origin = map(_numbers, lines[-2:])
        cell_size = _numbers(text.readline())
        return Header(text.readline().split(), counts, cell_size)
    if not numbers or not 1 <= numbers[0] <= _MOST_VARIABLES:
        raise InputError(
            f"{name} is no GSLIB file: its second line must give the number of variables, and "
            "the next lines their names."
        )

    names = [text.readline().strip() for _ in range(int(numbers[0]))]
    if len(numbers) >= 4:  # GSLIB's own programs: the counts, the first center, and the cell
        return Header(names, numbers[1:4], numbers[7:10])
    if len(in_title := _numbers(title)) >= 2:  # most others: the counts, the cell, and the origin
        return Header(names, in_title[:3], in_title[3:6])
    size = _SIZE_IN_A_TITLE.search(title)  # as "name (250x250x1)" or "nx=250 ny=250"
    return Header(names, [float(count or 1) for count in size.groups()] if size else [], [])


def _numbers(line: str) -> list[float]:
    """The finite numbers with which a line starts."""
    numbers = []
    with contextlib.suppress(ValueError):
        for word in line.replace(",", " ").split():
            numbers.append(float(word))
    return numbers if np.isfinite(numbers).all() else []


def read_variables(path: PathLike, name: str) -> np.ndarray:
    """Read all variables of a grid but its coordinates, as (V, H, W) or (V, D, H, W) floats."""
    header, rows = read_table(path, name)
    values, _ = _as_grid(header, rows, value_columns(header.names), name)
    return values


def open_gslib(path: PathLike, name: str) -> Stack:
    """Open the labels of a grid, as one image or as its slices along z."""
    header, rows = read_table(path, name)
    [values], size = _as_grid(header, rows, [label_column(header.names, name)], name)
    known = np.isfinite(values)
    samples = least_integers(np.where(known, values, 0))
    layers = (array.reshape(-1, *values.shape[-2:]) for array in (samples, known))
    slices = []
    for own_samples, own_known in zip(*layers, strict=True):
        picture = Picture.of(own_samples)
        slices.append(Slice(own_samples[..., None], own_known, pixel_size=size, picture=picture))
    return replace(Stack.of(slices), is_volume=values.ndim == 3)


def least_integers(values: np.ndarray) -> np.ndarray:
    """Return values in the least type of integers that holds them all, or else as they are."""
    for dtype in (np.uint8, np.int8, np.uint16, np.int16, np.int32):
        with np.errstate(invalid="ignore"):
            narrowed = values.astype(dtype)
        if np.array_equal(narrowed, values):
            return narrowed
    return values


def _as_grid(
    header: Header, rows: np.ndarray, columns: list[int], name: str
) -> tuple[np.ndarray, PixelSize | None]:
    """The (V, *sides) values of some columns. A grid of one layer, along any axis, is an image."""
    header, rows = _in_grid_order(header, rows, name)
    counts = [whole_number(f"A side of {name}", _whole(count), 1) for count in header.counts]
    if math.prod(counts) != len(rows):
        raise NotLabelsError(
            f"{name} has {len(rows):,} rows for {'x'.join(map(str, counts))} cells; give "
            "one row for each cell, and one realization in a file."
        )
    shape = list(map(int, _along_zyx(counts)))
    axes = [axis for axis in range(3) if shape[axis] > 1]
    if len(axes) < 2:
        axes = [1, 2]
    elif len(axes) == 2 and 0 in axes:
        log.info("%s is a vertical section, so its z runs down the rows of an image.", name)
    values = rows[:, columns].T.reshape(len(columns), *(shape[axis] for axis in axes))

    cell = _along_zyx(header.cell_size)
    if len(cell) < 3 or min(cell) <= 0 or set(cell) == {1}:
        return values, None
    *depth, height, width = (cell[axis] for axis in axes)
    return values, PixelSize(height, width, UNNAMED_UNIT, *depth)


def _along_zyx(numbers: Sequence[float]) -> list[float]:
    """Reverse numbers along x, y and perhaps z, where a missing z is 1."""
    return [1, *numbers[::-1]] if len(numbers) == 2 else list(numbers[::-1])


def _whole(number: float) -> float:
    return int(number) if number == int(number) else number


def _in_grid_order(header: Header, rows: np.ndarray, name: str) -> tuple[Header, np.ndarray]:
    """Sort the rows by their indices or coordinates, if they have any, and count the cells."""
    coordinates = columns_for(header.names, COORDINATES)
    columns = columns_for(header.names, INDICES) or coordinates
    if not columns:
        if len(header.counts) not in (2, 3):
            raise NotLabelsError(
                f"{name} does not state the size of its grid; make its first line the numbers of "
                "cells along x, y and z, such as 250 250 1."
            )
        return header, rows

    places = rows[:, columns].T
    lines = [np.unique(along_an_axis) for along_an_axis in places[::-1]]
    counts = [len(line) for line in lines]
    order = np.lexsort(places[::-1])
    has_repeats = not np.diff(places[:, order]).any(0).all()
    if math.prod(counts) != len(order) or has_repeats:
        raise NotLabelsError(
            f"{name} holds points that do not fill a grid; give a row for each cell, with -999 "
            "where it has no data."
        )
    cell_size = list(map(_step, lines)) if columns == coordinates else header.cell_size
    return Header(header.names, counts, cell_size), rows[order]


def _step(line: np.ndarray) -> float:
    """The step between sorted coordinates: 1 if there is only one, and 0 if they are uneven."""
    steps = np.diff(line) if len(line) > 1 else np.ones(1)
    return float(steps.mean()) if np.ptp(steps) <= _SPACING_TOLERANCE * steps.mean() else 0.0


def encode_gslib(values: np.ndarray, variable: str, placement: Placement) -> bytes:
    """Return the file of (D, H, W) values. Its title has the counts, and any size and origin."""
    title = list(map(str, values.shape[::-1]))
    if placement.voxel_size or placement.origin:
        title += map(str, (*placement.sides()[::-1], *placement.corner()[::-1]))
    # There are few distinct values, so each is formatted once.
    distinct = np.unique(values)
    texts = np.array([f"{value!s}\n".encode() for value in distinct])
    layers = (texts[np.searchsorted(distinct, layer)].tobytes() for layer in values)
    rows = b"".join(layer.replace(b"\0", b"") for layer in layers)
    return f"{' '.join(title)}\n1\n{variable}\n".encode() + rows
