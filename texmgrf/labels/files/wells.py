"""Given points from a table: a CSV file as a spreadsheet saves it, or a GSLIB file of points."""

import codecs
import contextlib
import csv
import io
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from texmgrf.labels.files.columns import COORDINATES, INDICES, columns_for, label_column
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.gslib import is_gslib, read_header, read_table
from texmgrf.labels.files.placement import Placement
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, read_bytes
from texmgrf.support.progress import log

_SUFFIXES = (".csv", ".tsv", ".txt")
_DELIMITERS = "\t;, "
_NO_LABEL = ("", "na", "n/a", "#n/a", "nan")
_FREE = -1
_WITH_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_ROUNDING = 1e-6  # of a cell, by which a point on its border may fall short
_HOW_TO_PLACE = 'add "origin={x:0,y:0,z:0}" with the corner of the grid, and its voxel_size'


class _Point(NamedTuple):
    """A row of the table: what messages call it, its (y, x) or (z, y, x), and its label."""

    name: str
    place: tuple[float, ...]
    label: float


def is_table(source: object) -> bool:
    """Whether a source is a file that lists points, and so does not tell the size of the grid."""
    if not isinstance(source, str | os.PathLike):
        return False
    if is_gslib(source):
        names, counts, _ = read_header(source, str(source))
        if not columns_for(names, COORDINATES) or columns_for(names, INDICES):
            return False
        # Numbers in a title may be anything, so they must also fit the rows to make it a grid.
        return not counts or math.prod(counts) != len(read_table(source, str(source))[1])
    return as_path(source).suffix.lower() in _SUFFIXES


def read_wells(
    path: PathLike,
    name: str,
    labels: Sequence[int],
    sides: Sequence[int],
    placement: Placement,
    free: float | None,
) -> np.ndarray:
    """Put a table's points on a grid. A cell with several gets the label that most of them have.

    Args:
        path: The file, with a header that names x, y, perhaps z, and a column of labels.
        name: What messages call it.
        labels: The model's Q labels.
        sides: The (H, W) or (D, H, W) of the grid.
        placement: With an origin, the points are in its coordinates. Without one, they count the
            cells from 0.
        free: A value that is no label, but marks a row to leave out, as -1 and a blank do.

    Returns:
        uint8 levels of those sides, with Q where a site is free.
    """
    unlabeled = {free, _FREE} if _FREE not in labels else {free}
    points = _gslib_points(path, name) if is_gslib(path) else _csv_points(path, name)
    by_place: dict[tuple[float, ...], float] = {}
    votes: dict[tuple[int, ...], Counter[int]] = defaultdict(Counter)
    for point in points:
        if math.isnan(point.label) or point.label in unlabeled:
            continue
        if point.label not in labels:
            raise InputError(
                f"{point.name} has the label {point.label:g}, which the model does not know. Its "
                f"labels are {listed(np.array(labels))}; for a row without one, add "
                f"free={point.label:g}."
            )
        if by_place.setdefault(point.place, point.label) != point.label:
            raise InputError(f"{point.name} repeats an earlier point with another label; keep one.")
        votes[_cell(point, sides, placement)][labels.index(int(point.label))] += 1
    if not votes:
        raise InputError(f"{name} has no point with a label; give at least one.")

    levels = np.full(sides, len(labels), np.uint8)
    for cell, own_votes in votes.items():
        [(levels[cell], _)] = own_votes.most_common(1)
    if mixed := sum(len(own_votes) > 1 for own_votes in votes.values()):
        log.warning("%d cells have points of several labels, and get the commonest.", mixed)
    if placement.origin is None:
        log.info("The coordinates in %s count the cells from 0.", name)
    return levels


def _cell(point: _Point, sides: Sequence[int], placement: Placement) -> tuple[int, ...]:
    """The indices of the cell that a point lies in. An image is one layer, at z = 0."""
    axes = len(point.place)
    if axes < len(sides):
        raise InputError(f"{point.name} has no z, but the result is a volume; add that column.")
    has_origin = placement.origin is not None
    steps = placement.sides(axes) if has_origin else (1.0,) * axes
    starts = placement.corner()[-axes:]
    counts = (1, *sides)[-axes:]
    cell = []
    for axis, value, start, step, count in zip(
        "zyx"[-axes:], point.place, starts, steps, counts, strict=True
    ):
        where = f"{point.name} has {axis} = {value:.10g}"
        if not math.isfinite(value):
            raise InputError(f"{point.name} has no {axis}; give one, or leave its label blank.")
        if not has_origin and value % 0.5 and set(placement.sides(axes)) != {1}:
            raise InputError(f"{where}, which is no cell's number. For lengths, {_HOW_TO_PLACE}.")
        index = math.floor((value - start) / step + _ROUNDING)
        if not 0 <= index < count:
            advice = "Check size, origin and voxel_size."
            if not has_origin:
                advice = f"Count the cells from 0, or change size; for lengths, {_HOW_TO_PLACE}."
            raise InputError(
                f"{where}, outside the grid, which has {start:.10g} <= {axis} < "
                f"{start + count * step:.10g}. {advice}"
            )
        cell.append(index)
    return tuple(cell[-len(sides) :])


def _gslib_points(path: PathLike, name: str) -> Iterator[_Point]:
    header, rows = read_table(path, name)
    columns = [*columns_for(header.names, COORDINATES), label_column(header.names, name)]
    for number, (*place, label) in enumerate(rows[:, columns].tolist(), start=1):
        yield _Point(f"Point {number} of {name}", tuple(place), label)


def _csv_points(path: PathLike, name: str) -> Iterator[_Point]:
    content = read_bytes(path)
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only numbers and a few English names matter, and those are alike in every other encoding.
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    lines = io.StringIO(text, newline=None)
    try:
        header_line, delimiter, names = _find_header(lines, name)
        coordinates = columns_for(names, COORDINATES)
        label_index = label_column(names, name)
        for number, row in enumerate(_rows(lines, delimiter), start=header_line + 1):
            own_name = f"Row {number} of {name}"
            if any(row[len(names) :]):
                raise InputError(
                    f"{own_name} has more cells than the header. If its numbers have decimal "
                    "commas, separate the cells by semicolons."
                )
            row += [""] * len(names)
            if row[label_index].lower() not in _NO_LABEL:
                cells = (row[index] for index in (*coordinates, label_index))
                *place, label = (_number(cell, delimiter, own_name) for cell in cells)
                yield _Point(own_name, tuple(place), label)
    except csv.Error as error:
        raise InputError(f"Cannot read {name}: {error}. Save it as CSV.") from None


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"):
        yield [cell.strip() for cell in row]


def _find_header(lines: Iterator[str], name: str) -> tuple[int, str, list[str]]:
    """Read up to the line that names x and y, and return its number, delimiter and names."""
    for number, line in enumerate(lines, start=1):
        for delimiter in _DELIMITERS:
            names = next(_rows([line], delimiter))
            if columns_for(names, COORDINATES):
                return number, delimiter, names
    raise InputError(
        f"{name} has no header that names its columns; start it with a line such as x,y,z,label. "
        "x counts the grid's columns, y its rows and z its slices, all from 0."
    )


def _number(cell: str, delimiter: str, name: str) -> float:
    """Read a number with a decimal point or a decimal comma."""
    is_ambiguous = delimiter == "," and _WITH_THOUSANDS.fullmatch(cell)
    with contextlib.suppress(ValueError):
        if not is_ambiguous:
            return float(cell.replace(",", "."))
    raise InputError(
        f"{name} has {cell!r} as a coordinate or a label; give a number, with no mark between "
        "its thousands."
    )
