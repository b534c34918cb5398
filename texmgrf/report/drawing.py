"""Draw the report's small figures as SVG, since Matplotlib would take about as long as the fit.

A shape is the text of an SVG element, and `canvas` puts shapes together. Coordinates are in
pixels, with x to the right and y down.
"""

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.io.writing import as_picture, encode

# Okabe and Ito's palette.
BLUE = "#0072b2"
RED = "#d55e00"
ORANGE = "#e69f00"
COLORS = (BLUE, RED, "#009e73", "#cc79a7", ORANGE, "#56b4e9")

_MOST_POINTS = 512  # of a curve; a longer one is thinned to its peaks
_DASHES = "5 3"  # the lengths of a dash and of a gap

# Around the axes of a chart, with room for the labels on the left and below.
_LEFT_MARGIN = 38
_TOP_MARGIN = 6
_RIGHT_MARGIN = 4
_BOTTOM_MARGIN = 16
_LABEL_GAP = 3
_LABEL_DROP = 6  # from the top of the axis to the baseline of its label


class Curve(NamedTuple):
    """A chart's (N,) values, which are drawn at x = `first_x`, `first_x` + 1 and so on."""

    values: Tensor
    color: str
    first_x: int = 0
    is_dashed: bool = False


def data_url(image: Tensor) -> str:
    """Return a URL that holds a (C, H, W) image as a PNG file."""
    png = encode(as_picture(image), "PNG")
    return "data:image/png;base64," + base64.b64encode(png).decode()


def canvas(width: float, height: float, shapes: Iterable[str], title: str) -> str:
    """Put shapes into an `<svg>` element, the later ones on top."""
    size = f'width="{width:g}" height="{height:g}" viewBox="0 0 {width:g} {height:g}"'
    return f'<svg {size} role="img"><title>{escape(title)}</title>{"".join(shapes)}</svg>'


def backdrop(image: Tensor, width: float, height: float) -> str:
    """Draw a (C, H, W) image at this size, from the top left corner."""
    return f'<image width="{width:g}" height="{height:g}" href="{data_url(image)}"/>'


def line(
    points: Iterable[Sequence[float]], color: str, width: float = 1.0, *, is_dashed: bool = False
) -> str:
    """Draw a line through (x, y) points."""
    places = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    style = f'fill="none" stroke="{color}" stroke-width="{width:g}"'
    if is_dashed:
        style += f' stroke-dasharray="{_DASHES}"'
    return f'<polyline points="{places}" {style}/>'


def dot(x: float, y: float, color: str, radius: float = 3.0) -> str:
    """Draw a disk with a white rim."""
    return f'<circle cx="{x:g}" cy="{y:g}" r="{radius:g}" fill="{color}" stroke="white"/>'


def box(x: float, y: float, width: float, height: float, color: str, opacity: float) -> str:
    """Draw a rectangle from its top left corner, with a solid rim and a translucent fill."""
    place = f'x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}"'
    return f'<rect {place} fill="{color}" fill-opacity="{opacity:.2f}" stroke="{color}"/>'


def text(x: float, y: float, words: str, color: str = "#222", anchor: str = "start") -> str:
    """Write words with a white halo. Their `anchor`, "start", "middle" or "end", lies at x."""
    style = f'fill="{color}" text-anchor="{anchor}" stroke="white" stroke-width="3"'
    return f'<text x="{x:g}" y="{y:g}" {style} paint-order="stroke">{escape(words)}</text>'


def chart(curves: Sequence[Curve], width: int, height: int, title: str) -> str:
    """Draw curves on shared axes, as an `<svg>` element."""
    left = _LEFT_MARGIN
    top = _TOP_MARGIN
    right = width - _RIGHT_MARGIN
    bottom = height - _BOTTOM_MARGIN

    all_values = torch.cat([curve.values for curve in curves])
    low = min(float(all_values.min()), 0.0)
    high = max(float(all_values.max()), low + 1e-9)
    last_x = max(1, *(curve.first_x + len(curve.values) - 1 for curve in curves))

    shapes = [
        line([(left, top), (left, bottom), (right, bottom)], "#999"),
        text(left - _LABEL_GAP, top + _LABEL_DROP, f"{high:.2g}", anchor="end"),
        text(left - _LABEL_GAP, bottom, f"{low:.2g}", anchor="end"),
        text(left, height - _LABEL_GAP, "0"),
        text(right, height - _LABEL_GAP, str(last_x), anchor="end"),
    ]
    for curve in curves:
        indices, peaks = _thinned(curve.values.cpu())
        x = left + (right - left) * (curve.first_x + indices) / last_x
        y = bottom - (bottom - top) * (peaks - low) / (high - low)
        points = torch.stack([x, y], 1).tolist()
        shapes.append(line(points, curve.color, is_dashed=curve.is_dashed))
    return canvas(width, height, shapes, title)


def heat(values: Tensor) -> Tensor:
    """Color (H, W) values as a (3, H, W) image, from black at the least through red to white."""
    shares = (values - values.min()) / (values.max() - values.min()).clamp(min=1e-12)
    return torch.stack([3 * shares - channel for channel in range(3)]).clamp(0, 1)


def _thinned(values: Tensor) -> tuple[Tensor, Tensor]:
    """Cut (N,) values into stretches, and return the index and value of each one's largest peak."""
    stretch = math.ceil(len(values) / _MOST_POINTS)
    padding = -len(values) % stretch
    magnitudes = fn.pad(values.abs(), (0, padding), value=-1)
    starts = torch.arange(0, len(magnitudes), stretch)
    indices = starts + magnitudes.view(-1, stretch).argmax(1)
    return indices, values[indices]
