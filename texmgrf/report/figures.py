"""Draw the Matplotlib figures that commands write as files of their own.

They do not use pyplot, and so leave a notebook's figures and backend alone.
"""

import io
import math
from collections.abc import Sequence

from matplotlib.figure import Figure
from torch import Tensor

_MOST_COLUMNS = 6  # of a contact sheet

# Sizes in inches.
_TILE_WIDTH = 2.7
_TILE_HEIGHT = 3.0
_CAPTION_LINE_HEIGHT = 0.2


def png(figure: Figure) -> bytes:
    """Render a figure as the bytes of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def contact_sheet(tiles: Sequence[tuple[str, Tensor]]) -> Figure:
    """Lay out a grid of tiles, each of which is a caption and a (C, H, W) image."""
    columns = min(len(tiles), _MOST_COLUMNS)
    rows = math.ceil(len(tiles) / columns)
    caption_lines = max(caption.count("\n") + 1 for caption, _ in tiles)
    row_height = _TILE_HEIGHT + _CAPTION_LINE_HEIGHT * caption_lines
    figure = Figure((_TILE_WIDTH * columns, row_height * rows), layout="constrained")
    for index, (caption, image) in enumerate(tiles, start=1):
        axes = figure.add_subplot(rows, columns, index)
        axes.imshow(image.expand(3, -1, -1).permute(1, 2, 0).clamp(0, 1).numpy())
        axes.set_axis_off()
        axes.set_title(caption, fontsize=8, parse_math=False)
    return figure
