"""Describe one nested field for the training report: how it was learned, and what it holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from html import escape
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features import Feature, FilterResponse
from texmgrf.learning.history import History, Lesson, Round
from texmgrf.learning.nesting import Nested
from texmgrf.parts.mgrf.layer import Layer, feature_rows
from texmgrf.report import drawing
from texmgrf.report.drawing import BLUE, COLORS, ORANGE, RED, Curve
from texmgrf.report.page import figure, folded, picture, table
from texmgrf.sampling.histograms import Histograms

_MOST_PANELS = 18  # three rows of the page
_MOST_MAP_SIDE = 1024  # in sites; a larger state is subsampled for its picture
_TARGET_GRAY = "#aaa"

# Sizes on the page, in pixels.
_PANEL_SIDE = 170
_PANEL_CHART_HEIGHT = 110
_OVERLAY_SIDE = 500
_THUMBNAIL_SIDE = 170
_CONVERGENCE_WIDTH = 1000
_CONVERGENCE_HEIGHT = 200
_ARM_WIDTH = 0.7

# The source is shown beyond the cliques by this share of their reach, and by at least so much.
_BORDER_SHARE = 1 / 8
_LEAST_BORDER = 2

_EXPLANATIONS = {
    "Selectors and objective": (
        "How {field} was learned. In each round, a selector adds the features whose histograms "
        "differ most between the source and the field's samples. The objective says which parts "
        "of the source count, and the step rule how the potentials move."
    ),
    "Cliques": (
        "The sites that {field} relates, to scale over the source. A line joins the middle site "
        "to a partner, and a filter's weights are red where positive and blue where negative. In "
        "a regular texture, pairs should reach from one element to the same place in another."
    ),
    "Windows": "What {field} was learned from: the source, reduced to the field's levels.",
    "The sample after each nesting round": (
        "A piece of a training chain of {field}, with the round's selector and the number of "
        "features so far. It should grow more like the source. The potentials change while this "
        "chain runs, so it does not show what the finished field gives under plain sweeps."
    ),
    "Convergence": (
        "How far the histograms of the samples of {field} were from the source's while it was "
        "learned: 0 if they agree, and at most 2. A round's curve starts higher, since it adds "
        "features that are not yet met, and should then fall. Its color names its selector."
    ),
    "Features": (
        "Each feature of {field} sorts its cliques into bins, and has a potential for each bin. "
        "The energy of an image is the sum of its cliques' potentials. In the table, a feature's "
        "strength is the standard deviation of its potential over the source, so one near 0 does "
        "little. A clique is given by its offsets in sites, as (down, right)."
    ),
}


@dataclass(frozen=True)
class FieldAccount:
    """A learned field with the record of its learning, from which the sections are drawn.

    Attributes:
        layer: The field, with its quantizer and target histograms.
        lesson: The data and the settings that it was learned from.
        last: The state of the nesting after its last round.
        rounds: The record of each round.
        spacing: The pixels of the source from one site to the next.
    """

    layer: Layer
    lesson: Lesson
    last: Nested
    rounds: Sequence[Round]
    spacing: int

    @classmethod
    def of(cls, layer: Layer, history: History) -> Self:
        """Find a layer's records in the history of the fit that made it."""
        index = [lesson.quantizer for lesson in history.lessons].index(layer.quantizer)
        return cls.of_lesson(layer, history, index, layer.quantizer.spacing)

    @classmethod
    def of_lesson(cls, layer: Layer, history: History, index: int, spacing: int) -> Self:
        """Find the records of the fit's field number `index`, whose sites lie `spacing` apart."""
        last = history.latest(index)
        assert last is not None
        rounds = [record for record in history.rounds if record.layer == index]
        return cls(layer, history.lessons[index], last, rounds, spacing)

    def sections(self, source: Tensor, name: str = "this field") -> dict[str, str]:
        """Return HTML by heading, each with a paragraph that explains its figures.

        Args:
            source: A (C, H, W) crop of the image that was learned.
            name: The HTML by which the paragraphs call the field.
        """
        figures = {
            "Selectors and objective": self._settings(),
            "Cliques": self._cliques(source),
            "Windows": self._windows(),
            "The sample after each nesting round": self._samples(),
            "Convergence": self._convergence(),
            "Features": self._features(),
        }
        return {
            heading: f"<p>{_EXPLANATIONS[heading].format(field=name)}</p>{html}"
            for heading, html in figures.items()
        }

    def _settings(self) -> str:
        nesting = self.lesson.nesting
        quantizer = self.layer.quantizer
        lattice = f"{quantizer.levels} levels, on sites {self.spacing} px apart"
        rows = [
            ["role", "class", "settings"],
            *(_settings_row("selector", selector) for selector in nesting.selectors),
            _settings_row("objective", nesting.objective),
            _settings_row("step", nesting.step),
            _settings_row("stopping", nesting.stopping),
            ["quantizer", type(quantizer).__name__, lattice],
        ]
        return table(rows)

    def _cliques(self, source: Tensor) -> str:
        """Draw all pairs in one figure, and each of the first larger cliques in its own."""
        features = list(self.layer.field.features)
        spacing = self.spacing
        pairs = [feature for feature in features if len(feature.sites) == 2]
        larger = [feature for feature in features if len(feature.sites) > 2]
        figures = []
        if pairs:
            caption = f"{len(pairs)} pairs over the source, each drawn from the middle both ways."
            figures.append(figure(_cliques_over(source, pairs, spacing, _OVERLAY_SIDE), caption))
        for feature in larger[:_MOST_PANELS]:
            panel = _cliques_over(source, [feature], spacing, _PANEL_SIDE)
            figures.append(figure(panel, _feature_name(feature)))
        return "".join(figures)

    def _windows(self) -> str:
        """Draw the quantized source, and over it the objective's windows with their weights."""
        rows, columns = self.lesson.data.state.shape
        is_wide = columns > 2 * rows
        longer_side = 2 * _OVERLAY_SIDE if is_wide else _OVERLAY_SIDE
        scale = longer_side / max(rows, columns)
        height = scale * rows
        width = scale * columns
        shapes = [drawing.backdrop(self._quantized_source(), width, height)]
        if self.last.windows is None or self.last.weights is None:
            caption = "The source's levels. The objective has no windows: all of it counts alike."
        else:
            caption = "The source's levels, and each window's weight in the last round's targets."
            shapes += _weighted_boxes(self.last.windows * scale, self.last.weights)
        return figure(drawing.canvas(width, height, shapes, caption), caption)

    def _quantized_source(self) -> Tensor:
        """Return the training levels as a (C, h, w) image."""
        state = self.lesson.data.state
        step = math.ceil(max(state.shape) / _MOST_MAP_SIDE)
        return self._site_colors(state[::step, ::step])

    def _site_colors(self, state: Tensor) -> Tensor:
        """Paint (h, w) levels as a (C, h, w) image, black where they are unknown."""
        quantizer = self.layer.quantizer
        is_known = state < quantizer.levels
        levels = state.clamp(max=quantizer.levels - 1).long()
        tones = (quantizer.centers[levels].movedim(-1, 0) * is_known).cpu()
        return tones / max(float(tones.max()), 1)

    def _decoded(self, state: Tensor) -> Tensor:
        """Return the (C, H, W) image that (h, w) levels stand for, at the source's scale."""
        return self.layer.quantizer.decode(state)

    def _samples(self) -> str:
        sites = max(_THUMBNAIL_SIDE // self.spacing, 1)
        thumbnails = []
        for record in self.rounds:
            sample = self._decoded(record.sample[:sites, :sites])
            thumbnails.append(picture(sample, f"{record.selector}: {record.features} features"))
        return "".join(thumbnails)

    def _convergence(self) -> str:
        """Chart the rounds' errors end to end, with a color for each selector."""
        selectors = dict.fromkeys(record.selector for record in self.rounds)
        colors = {name: COLORS[index % len(COLORS)] for index, name in enumerate(selectors)}
        curves = []
        first_step = 0
        for record in self.rounds:
            curves.append(Curve(record.errors, colors[record.selector], first_step))
            first_step += len(record.errors)
        caption = "Mean L1 distance to the target histograms, by step; one curve a round."
        chart = drawing.chart(curves, _CONVERGENCE_WIDTH, _CONVERGENCE_HEIGHT, caption)
        legend = " ".join(
            f'<b style="color:{color}">{escape(name)}</b>' for name, color in colors.items()
        )
        return figure(chart, caption) + f"<p>{legend}</p>"

    def _features(self) -> str:
        """Chart the histograms and potentials of evenly spaced features, and list all features."""
        field = self.layer.field
        targets = self.layer.targets.split(field.sizes)
        sampled = Histograms(field.features)(self.last.samples).mean(0).split(field.sizes)
        potentials = field.flat_potentials().split(field.sizes)
        shown = torch.linspace(0, len(field.sizes) - 1, _MOST_PANELS).round().long().unique()
        histogram_panels = ""
        potential_panels = ""
        for index in shown.tolist():
            name = f"{index}: {_feature_name(field.features[index])}"
            histograms = [Curve(targets[index], _TARGET_GRAY), Curve(sampled[index], RED)]
            histogram_panels += _chart_panel(histograms, name)
            potential_panels += _chart_panel([Curve(potentials[index], BLUE)], name)
        histogram_summary = "Histograms: the targets in gray, and the last samples' in red"
        return (
            folded(histogram_summary, histogram_panels)
            + folded("Potentials, by bin: low is likely", potential_panels)
            + folded("Table", table(feature_rows([self.layer])))
        )


def _settings_row(role: str, block: object) -> list[str]:
    """Describe a recipe's building block by its class and, if it is a dataclass, its fields."""
    names = [field.name for field in fields(block)] if is_dataclass(block) else []
    settings = ", ".join(f"{name}={_rounded(getattr(block, name))}" for name in names)
    return [role, type(block).__name__, settings]


def _rounded(setting: object) -> object:
    """Shorten the floats of a list, which were measured and not set."""
    if not isinstance(setting, list):
        return setting
    return [float(f"{item:.3g}") if isinstance(item, float) else item for item in setting]


def _feature_name(feature: Feature) -> str:
    return feature.name if isinstance(feature, FilterResponse) else type(feature).__name__


def _chart_panel(curves: Sequence[Curve], name: str) -> str:
    return figure(drawing.chart(curves, _PANEL_SIDE, _PANEL_CHART_HEIGHT, name), name)


def _weighted_boxes(windows: Tensor, weights: Tensor) -> list[str]:
    """Shade and label (N, 4) windows by their (N,) weights. No box covers a label."""
    boxes = []
    labels = []
    for (top, left, height, width), weight in zip(windows.tolist(), weights.tolist(), strict=True):
        boxes.append(drawing.box(left, top, width, height, RED, opacity=weight / 2))
        percent = f"{weight:.0%}"
        labels.append(drawing.text(left + width / 2, top + height / 2, percent, anchor="middle"))
    return boxes + labels


def _cliques_over(source: Tensor, features: Sequence[Feature], spacing: int, side: int) -> str:
    """Draw the features' cliques around the middle of a square of the source that holds them.

    Sites are `spacing` pixels of the source apart, and the drawing is `side` pixels wide.
    """
    reach = max(max(feature.margins) for feature in features) * spacing
    border = max(int(reach * _BORDER_SHARE), _LEAST_BORDER)
    extent = 2 * (reach + border)
    shapes = [drawing.backdrop(_middle_square(source, extent), side, side)]
    middle = side / 2
    site_size = spacing * side / extent
    for feature in features:
        if isinstance(feature, FilterResponse):
            shapes += _taps(feature, middle, site_size)
        else:
            shapes += _arms(feature, middle, site_size)
    return drawing.canvas(side, side, shapes, "Cliques over the source")


def _middle_square(image: Tensor, side: int) -> Tensor:
    """Cut a square from the middle of a (C, H, W) image, with white where the image ends."""
    height, width = image.shape[1:]
    left = (side - width) // 2
    top = (side - height) // 2
    right = side - width - left
    bottom = side - height - top
    return fn.pad(image, (left, right, top, bottom), value=1)  # a negative amount crops


def _arms(feature: Feature, middle: float, site_size: float) -> list[str]:
    """Draw a line from the middle to each other site of a clique; for a pair, both ways."""
    offsets = list(feature.offsets)
    if len(offsets) == 1:
        dy, dx = offsets[0]
        offsets.append((-dy, -dx))
    shapes = []
    for dy, dx in offsets:
        x = middle + site_size * dx
        y = middle + site_size * dy
        shapes.append(drawing.line([(middle, middle), (x, y)], ORANGE, _ARM_WIDTH))
        shapes.append(drawing.dot(x, y, RED))
    return shapes


def _taps(feature: FilterResponse, middle: float, site_size: float) -> list[str]:
    """Draw a kernel's positive weights in red, and its negative ones in blue."""
    weights = feature.kernel / feature.kernel.abs().max()
    height, width = weights.shape
    top = middle - site_size * height / 2
    left = middle - site_size * width / 2
    shapes = []
    for row, row_weights in enumerate(weights.tolist()):
        for column, weight in enumerate(row_weights):
            if weight:
                x = left + site_size * column
                y = top + site_size * row
                color = RED if weight > 0 else BLUE
                shapes.append(drawing.box(x, y, site_size, site_size, color, abs(weight)))
    return shapes
