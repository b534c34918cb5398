"""Draw the Matplotlib figures that commands write as files of their own.

They do not use pyplot, and so leave a notebook's figures and backend alone.
"""

import io
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from matplotlib.figure import Figure
from matplotlib.transforms import IdentityTransform
from torch import Tensor

_DPI = 100
_MOST_COLUMNS = 9  # of a contact sheet; a longer row goes on below
_BLANK_GRAY = 0.93  # in the place of a missing picture

# The captions have a font of fixed width, so that they can be wrapped by counting.
_FONT_POINTS = 9
_MOST_NOTE_LINES = 4

# Sizes in pixels.
_LETTER_WIDTH = 8
_LINE_HEIGHT = 16
_GAP = 12
_CAPTION_GAP = 4
_LEAST_CELL_WIDTH = 192


class Tile(NamedTuple):
    """A (C, H, W) image of a contact sheet, if there is one, with the text above and below it."""

    heading: str
    image: Tensor | None
    note: str


def png(figure: Figure) -> bytes:
    """Render a figure as the bytes of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI)
    return buffer.getvalue()


def contact_sheet(rows: Sequence[Sequence[Tile | None]]) -> Figure:
    """Lay out rows of tiles, in which None leaves a gap.

    A row's first tile is its source, which is cropped to the size of the others. All images have
    one scale: pixel for pixel, or a whole multiple if they are small.
    """
    shapes = [x.image.shape for row in rows for x in row[1:] if x and x.image is not None]
    height = max((shape[1] for shape in shapes), default=_LEAST_CELL_WIDTH)
    width = max((shape[2] for shape in shapes), default=_LEAST_CELL_WIDTH)
    zoom = max(_LEAST_CELL_WIDTH // max(height, width), 1)
    cell_width = max(zoom * width, _LEAST_CELL_WIDTH)

    figure = Figure(dpi=_DPI)
    sheet_rows = [row for long_row in rows for row in _folded(long_row)]
    y = _GAP  # Matplotlib counts up from the bottom
    for row in reversed(sheet_rows):
        tiles = {
            _GAP + column * (cell_width + _GAP): _wrapped(tile, cell_width // _LETTER_WIDTH)
            for column, tile in enumerate(row)
            if tile is not None
        }
        bottom = y + _text_height([tile.note for tile in tiles.values()])
        top = bottom + zoom * height
        for x, tile in tiles.items():
            image = (
                torch.full((1, height, width), _BLANK_GRAY) if tile.image is None else tile.image
            )
            _paste(figure, image[:, :height, :width], zoom, x, top)
            _write(figure, tile.heading, x, top + _CAPTION_GAP, anchor="bottom", weight="bold")
            _write(figure, tile.note, x, bottom - _CAPTION_GAP, anchor="top", weight="normal")
        y = top + _text_height([tile.heading for tile in tiles.values()]) + _GAP
    columns = max(map(len, sheet_rows))
    figure.set_size_inches((_GAP + columns * (cell_width + _GAP)) / _DPI, y / _DPI)
    return figure


def _folded(row: Sequence[Tile | None]) -> Iterator[list[Tile | None]]:
    """Cut a long row into several, of which only the first shows the source."""
    source, *others = row
    for start in range(0, len(others), _MOST_COLUMNS - 1):
        yield [None if start else source, *others[start : start + _MOST_COLUMNS - 1]]


def _wrapped(tile: Tile, letters: int) -> Tile:
    lines = [part for line in tile.heading.splitlines() for part in _cut(line, letters)]
    note = textwrap.fill(tile.note, letters, max_lines=_MOST_NOTE_LINES)
    return Tile("\n".join(lines), tile.image, note)


def _cut(setting: str, letters: int) -> list[str]:
    """Cut a setting into lines, if possible after a sign or a space."""
    return re.findall(rf".{{1,{letters}}}$|.{{1,{letters - 1}}}[=,/. ]|.{{{letters}}}", setting)


def _text_height(texts: Sequence[str]) -> int:
    return _CAPTION_GAP + _LINE_HEIGHT * max((len(text.splitlines()) for text in texts), default=0)


def _paste(figure: Figure, image: Tensor, zoom: int, left: int, top: int) -> None:
    samples = (255 * image.clamp(0, 1)).round().byte().expand(3, -1, -1)
    enlarged = samples.repeat_interleave(zoom, 1).repeat_interleave(zoom, 2)
    figure.figimage(
        enlarged.permute(1, 2, 0).numpy(), left, top - enlarged.shape[1], origin="upper"
    )


def _write(figure: Figure, text: str, x: int, y: int, anchor: str, weight: str) -> None:
    """Write text whose "top" or "bottom" lies at y."""
    figure.text(
        x,
        y,
        text.encode(errors="replace").decode(),  # a file's name need not be valid Unicode
        transform=IdentityTransform(),
        verticalalignment=anchor,
        family="monospace",
        fontsize=_FONT_POINTS,
        fontweight=weight,
        parse_math=False,
    )
