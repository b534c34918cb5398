"""Small SVG drawings for the report. Matplotlib would take about as long as the fit."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

import torch
from torch import Tensor

from texmgrf.images.writing import as_picture, encode

COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
_MOST_POINTS = 512  # of a curve; a longer one keeps the peaks of its runs


def data_url(image: Tensor) -> str:
    """A (C, H, W) image as the text of a PNG file."""
    return "data:image/png;base64," + base64.b64encode(encode(as_picture(image), "PNG")).decode()


def canvas(width: float, height: float, shapes: Iterable[str], title: str) -> str:
    size = f'width="{width:g}" height="{height:g}" viewBox="0 0 {width:g} {height:g}"'
    return f'<svg {size} role="img"><title>{escape(title)}</title>{"".join(shapes)}</svg>'


def backdrop(image: Tensor, width: float, height: float) -> str:
    return f'<image width="{width:g}" height="{height:g}" href="{data_url(image)}"/>'


def line(points: Iterable[Sequence[float]], color: str, width: float = 1.0) -> str:
    """Through (x, y) points."""
    places = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{places}" fill="none" stroke="{color}" stroke-width="{width:g}"/>'


def dot(x: float, y: float, color: str, radius: float = 3.0) -> str:
    return f'<circle cx="{x:g}" cy="{y:g}" r="{radius:g}" fill="{color}" stroke="white"/>'


def box(x: float, y: float, width: float, height: float, color: str, opacity: float) -> str:
    place = f'x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}"'
    return f'<rect {place} fill="{color}" fill-opacity="{opacity:.2f}" stroke="{color}"/>'


def text(x: float, y: float, words: str, color: str = "#222", anchor: str = "start") -> str:
    style = f'fill="{color}" text-anchor="{anchor}" stroke="white" stroke-width="3"'
    return f'<text x="{x:g}" y="{y:g}" {style} paint-order="stroke">{escape(words)}</text>'


def chart(curves: Sequence[tuple[int, Tensor, str]], width: int, height: int, title: str) -> str:
    """Curves on shared axes. Each is its first x, its (N,) values and its color."""
    left, top, right, bottom = 38, 6, width - 4, height - 16
    everything = torch.cat([values for _, values, _ in curves])
    low = min(float(everything.min()), 0.0)
    high = max(float(everything.max()), low + 1e-9)
    last_x = max(max(first + len(values) - 1 for first, values, _ in curves), 1)
    shapes = [
        line([(left, top), (left, bottom), (right, bottom)], "#999"),
        text(left - 3, top + 6, f"{high:.2g}", anchor="end"),
        text(left - 3, bottom, f"{low:.2g}", anchor="end"),
        text(left, height - 3, "0"),
        text(right, height - 3, str(last_x), anchor="end"),
    ]
    for first, values, color in curves:
        places, peaks = _thinned(values.cpu())
        x = left + (right - left) * (first + places) / last_x
        y = bottom - (bottom - top) * (peaks - low) / (high - low)
        shapes.append(line(torch.stack([x, y], 1).tolist(), color))
    return canvas(width, height, shapes, title)


def heat(values: Tensor) -> Tensor:
    """(H, W) values as a (3, H, W) image, from black at the least through red to white."""
    shares = (values - values.min()) / (values.max() - values.min()).clamp(min=1e-12)
    return torch.stack([3 * shares - channel for channel in range(3)]).clamp(0, 1)


def _thinned(values: Tensor) -> tuple[Tensor, Tensor]:
    """Some places, and their values: the largest in size of each run."""
    run = -(-len(values) // _MOST_POINTS)
    sizes = torch.nn.functional.pad(values.abs(), (0, -len(values) % run), value=-1)
    places = sizes.view(-1, run).argmax(1) + torch.arange(0, len(sizes), run)
    return places, values[places]
