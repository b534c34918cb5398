"""The figures of a report. They use no pyplot, so they leave a notebook's state alone."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from texmgrf.features import Feature, FilterResponse
from texmgrf.learning.history import Round
from texmgrf.parts.exemplar.order import OrderEstimate
from texmgrf.parts.fields.layer import Layer
from texmgrf.sampling.histograms import Histograms

_COLUMNS = 6  # as many as the page's width holds
_MOST_PANELS = 18  # three rows; each panel takes time to draw


def _panels(count: int, height: float = 1.9) -> tuple[Figure, list[Any]]:
    rows = math.ceil(count / _COLUMNS)
    # Margins in inches, set by hand: automatic layout takes most of a second a figure.
    figure = Figure((1.9 * _COLUMNS, inches := height * rows + 0.3))
    figure.subplots_adjust(
        0.04, 0.55 / inches, 0.99, 1 - 0.25 / inches, 0.3, 0.55 / (height - 0.55)
    )
    return figure, [figure.add_subplot(rows, _COLUMNS, index + 1) for index in range(count)]


def _label(axes: Any, title: str) -> None:
    axes.set_title(title, fontsize=8, parse_math=False)
    axes.tick_params(labelsize=7)
    axes.locator_params(nbins=3)


def cliques(features: Sequence[Feature]) -> Figure:
    """All pair offsets in one panel, then each larger clique, all at one scale."""
    pairs = np.array([f.offsets[0] for f in features if len(f.sites) == 2]).reshape(-1, 2)
    larger = [f for f in features if len(f.sites) > 2][: _MOST_PANELS - 1]
    reach = max(max(f.margins) for f in features) + 2
    shows_pairs = bool(len(pairs)) or not larger
    figure, panels = _panels(shows_pairs + len(larger))
    if shows_pairs:
        panels[0].scatter(*np.concatenate([pairs, -pairs]).T[::-1], s=6)
        _label(panels[0], f"{len(pairs)} pairs")
    for axes, feature in zip(panels[shows_pairs:], larger, strict=True):
        if isinstance(feature, FilterResponse):
            top, bottom, left, right = (margin + 0.5 for margin in feature.margins)
            most, box = float(feature.kernel.abs().max()), (-left, right, bottom, -top)
            axes.imshow(feature.kernel.numpy(), cmap="RdBu_r", vmin=-most, vmax=most, extent=box)
            _label(axes, feature.name)
        else:
            for dy, dx in feature.offsets:
                axes.plot([0, dx], [0, dy], "o-", color="C0", markersize=2, linewidth=0.6)
            _label(axes, f"{type(feature).__name__} of {len(feature.sites)}")
    for axes in panels:
        axes.set(xlim=(-reach, reach), ylim=(reach, -reach), aspect="equal")
    return figure


def _shown(features: Sequence[Feature]) -> list[int]:
    return sorted(set(np.linspace(0, len(features) - 1, _MOST_PANELS).round().astype(int).tolist()))


def _title(index: int, feature: Feature) -> str:
    return f"{index}: {getattr(feature, 'name', type(feature).__name__)}"


def histogram_fit(layer: Layer, sample: Tensor) -> Figure:
    """Observed against synthesized histograms, for an (h, w) state."""
    field = layer.field
    observed = layer.targets.cpu().split(field.sizes)
    sampled = Histograms(field.features)(sample[None].cpu())[0].split(field.sizes)
    shown = _shown(field.features)
    figure, panels = _panels(len(shown), 1.5)
    for axes, index in zip(panels, shown, strict=True):
        axes.stairs(observed[index].numpy(), fill=True, color="0.75", label="observed")
        axes.stairs(sampled[index].numpy(), color="C3", linewidth=0.7, label="synthesized")
        _label(axes, _title(index, field.features[index]))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower left", ncols=2, fontsize=8)
    return figure


def potentials(layer: Layer) -> Figure:
    field = layer.field
    shown = _shown(field.features)
    figure, panels = _panels(len(shown), 1.5)
    for axes, index in zip(panels, shown, strict=True):
        axes.plot(field.potentials[index].detach().cpu().numpy(), linewidth=0.7)
        _label(axes, _title(index, field.features[index]))
    return figure


def interaction_map(strengths: Tensor) -> Figure:
    figure, reach = Figure((4.6, 3.8), layout="constrained"), len(strengths) / 2
    axes = figure.add_subplot(xlabel="dx", ylabel="dy")
    shown = axes.imshow(
        strengths.cpu().numpy(), cmap="magma", extent=(-reach, reach, reach, -reach)
    )
    figure.colorbar(shown)
    return figure


def convergence(rounds: Sequence[Round]) -> Figure:
    figure = Figure((11.4, 2.8), layout="constrained")
    axes, start = figure.add_subplot(), 0
    colors = {name: f"C{i}" for i, name in enumerate(dict.fromkeys(r.selector for r in rounds))}
    for done in rounds:
        steps = torch.arange(start, start := start + len(done.errors)).numpy()
        axes.plot(steps, done.errors.cpu().numpy(), color=colors[done.selector], linewidth=1)
    for name, color in colors.items():
        axes.plot([], [], color=color, label=name)
    axes.set(xlabel="step, one curve a round", ylabel="mean L1 error")
    axes.legend(fontsize=8)
    return figure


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
