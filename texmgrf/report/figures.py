"""Figures that are files of their own. They use no pyplot, and so leave a notebook's alone."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from torch import Tensor

from texmgrf.parts.nonparametric.order import OrderEstimate

_COLUMNS = 6


def _label(axes: Any, title: str) -> None:
    axes.set_title(title, fontsize=8, parse_math=False)
    axes.tick_params(labelsize=7)
    axes.locator_params(nbins=3)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def order_curves(estimates: Mapping[str, OrderEstimate]) -> Figure:
    figure = Figure((4.2 * len(estimates), 3.2), layout="constrained")
    for index, (density, (order, curve)) in enumerate(estimates.items(), 1):
        axes = figure.add_subplot(1, len(estimates), index, title=f"{density}: order {order}")
        axes.plot(range(1, len(curve) + 1), curve.cpu().numpy(), ".-")
        axes.axvline(order, color="C3", linestyle="--")
        axes.set(xlabel="order (radius in pixels)", ylabel="log pseudo-likelihood per site")
    return figure


def contact_sheet(tiles: Sequence[tuple[str, Tensor]]) -> Figure:
    """Captions, each with its (C, H, W) image."""
    columns = min(len(tiles), _COLUMNS)
    rows = math.ceil(len(tiles) / columns)
    lines = max(caption.count("\n") + 1 for caption, _ in tiles)
    figure = Figure((2.7 * columns, (3.0 + 0.2 * lines) * rows), layout="constrained")
    for index, (caption, image) in enumerate(tiles, 1):
        axes = figure.add_subplot(rows, columns, index)
        axes.imshow(image.expand(3, -1, -1).permute(1, 2, 0).clamp(0, 1).numpy())
        axes.set_axis_off()
        _label(axes, caption)
    return figure
