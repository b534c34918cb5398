"""The report's account of one nested field: how it was learned, and what it holds."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from html import escape

import torch
from torch import Tensor

from texmgrf.features import Feature, FilterResponse
from texmgrf.learning.history import History, Lesson, Round
from texmgrf.learning.nesting import Nested
from texmgrf.parts.mgrf.layer import Layer, feature_rows
from texmgrf.report import drawing
from texmgrf.report.drawing import COLORS
from texmgrf.report.page import figure, folded, picture, table
from texmgrf.sampling.histograms import Histograms

_MOST_PANELS = 18  # three rows of the page
_PANEL = 170  # pixels
_OVERLAY = 500
_MOST_MAP_SIDE = 1024
_THUMBNAIL = 170


@dataclass(frozen=True)
class FieldAccount:
    """A learned `layer`, the `lesson` that it was learned from, and its rounds."""

    layer: Layer
    lesson: Lesson
    last: Nested
    rounds: Sequence[Round]

    @classmethod
    def of(cls, layer: Layer, history: History) -> "FieldAccount":
        index = [lesson.quantizer for lesson in history.lessons].index(layer.quantizer)
        last = history.latest(index)
        assert last is not None
        rounds = [done for done in history.rounds if done.layer == index]
        return cls(layer, history.lessons[index], last, rounds)

    def sections(self, source: Tensor) -> dict[str, str]:
        """Headings and their HTML. `source` is a (C, H, W) part of the image that was learned."""
        return {
            "Selectors and objective": self._settings(),
            "Cliques": self._cliques(source),
            "Windows": self._windows(),
            "The sample after each nesting round": self._samples(),
            "Convergence": self._convergence(),
            "Features": self._features(),
        }

    def _settings(self) -> str:
        nesting = self.lesson.nesting
        rows = [("role", "class", "settings")]
        rows += [("selector", *_described(selector)) for selector in nesting.selectors]
        for role in ("objective", "step", "stopping"):
            rows.append((role, *_described(getattr(nesting, role))))
        quantizer = self.layer.quantizer
        grid = f"{quantizer.levels} levels, on sites {quantizer.spacing} px apart"
        return table([*rows, ("quantizer", type(quantizer).__name__, grid)])

    def _cliques(self, source: Tensor) -> str:
        features = list(self.layer.field.features)
        spacing = self.layer.quantizer.spacing
        pairs = [feature for feature in features if len(feature.sites) == 2]
        larger = [feature for feature in features if len(feature.sites) > 2]
        caption = f"{len(pairs)} pairs over the source, each drawn from the middle both ways."
        drawn = [figure(_over(source, pairs, spacing, _OVERLAY), caption)] if pairs else []
        for feature in larger[:_MOST_PANELS]:
            drawn.append(figure(_over(source, [feature], spacing, _PANEL), _name(feature)))
        return "".join(drawn)

    def _windows(self) -> str:
        quantizer, state = self.layer.quantizer, self.lesson.data.state
        step = -(-max(state.shape) // _MOST_MAP_SIDE)
        is_known = state[::step, ::step] < quantizer.levels
        levels = state[::step, ::step].clamp(max=quantizer.levels - 1).long()
        tones = (quantizer.centers[levels].movedim(-1, 0) * is_known).cpu()
        scale = (2 if state.shape[1] > 2 * len(state) else 1) * _OVERLAY / max(state.shape)
        height, width = (scale * side for side in state.shape)
        shapes = [drawing.backdrop(tones / max(float(tones.max()), 1), width, height)]
        if self.last.windows is None or self.last.weights is None:
            caption = "The source's levels. The objective has no windows: all of it counts alike."
            return figure(drawing.canvas(width, height, shapes, caption), caption)
        labels = []
        boxes = (self.last.windows * scale).tolist()
        for (y, x, tall, wide), weight in zip(boxes, self.last.weights.tolist(), strict=True):
            shapes.append(drawing.box(x, y, wide, tall, COLORS[1], weight / 2))
            share = f"{weight:.0%}"
            labels.append(drawing.text(x + wide / 2, y + tall / 2, share, anchor="middle"))
        caption = "The source's levels, and each window's weight in the last round's targets."
        return figure(drawing.canvas(width, height, shapes + labels, caption), caption)

    def _samples(self) -> str:
        decode = self.layer.quantizer.decode
        sites = max(_THUMBNAIL // self.layer.quantizer.spacing, 1)
        return "".join(
            picture(
                decode(done.sample[:sites, :sites]), f"{done.selector}: {done.features} features"
            )
            for done in self.rounds
        )

    def _convergence(self) -> str:
        names = list(dict.fromkeys(done.selector for done in self.rounds))
        colors = {name: COLORS[index % len(COLORS)] for index, name in enumerate(names)}
        curves = []
        first_step = 0
        for done in self.rounds:
            curves.append((first_step, done.errors, colors[done.selector]))
            first_step += len(done.errors)
        caption = "Mean L1 distance to the target histograms, by step; one curve a round."
        key = " ".join(f'<b style="color:{c}">{escape(name)}</b>' for name, c in colors.items())
        return figure(drawing.chart(curves, 1000, 200, caption), caption) + f"<p>{key}</p>"

    def _features(self) -> str:
        field = self.layer.field
        observed = self.layer.targets.split(field.sizes)
        sampled = Histograms(field.features)(self.last.samples).mean(0).split(field.sizes)
        potentials = field.flat_potentials().split(field.sizes)
        shown = torch.linspace(0, len(field.sizes) - 1, _MOST_PANELS).round().long().unique()
        fits, tables = [], []
        for index in shown.tolist():
            name = f"{index}: {_name(field.features[index])}"
            both = [(0, observed[index], "#aaa"), (0, sampled[index], COLORS[1])]
            fits.append(figure(drawing.chart(both, _PANEL, 110, name), name))
            own = [(0, potentials[index], COLORS[0])]
            tables.append(figure(drawing.chart(own, _PANEL, 110, name), name))
        return (
            folded("Histograms: the targets in gray, and the last samples' in red", "".join(fits))
            + folded("Potentials, by bin: low is likely", "".join(tables))
            + folded("Table", table(feature_rows([self.layer])))
        )


def _described(setting: object) -> tuple[str, str]:
    names = [field.name for field in fields(setting)] if is_dataclass(setting) else []
    values = ", ".join(f"{name}={getattr(setting, name)}" for name in names)
    return type(setting).__name__, values


def _name(feature: Feature) -> str:
    return feature.name if isinstance(feature, FilterResponse) else type(feature).__name__


def _over(source: Tensor, features: Sequence[Feature], spacing: int, side: int) -> str:
    """The features' cliques, around the middle of a square of the source that holds them."""
    reach = max(max(feature.margins) for feature in features) * spacing
    extent = 2 * (reach + max(reach // 8, 2))
    height, width = source.shape[1:]
    # Negative amounts cut, and a source that is too small gets a white surround.
    left, top = (extent - width) // 2, (extent - height) // 2
    margins = left, extent - width - left, top, extent - height - top
    shapes = [drawing.backdrop(torch.nn.functional.pad(source, margins, value=1), side, side)]
    middle, scale = side / 2, spacing * side / extent
    for feature in features:
        offsets = list(feature.offsets)
        if isinstance(feature, FilterResponse):
            shapes += _taps(feature, middle, scale)
            continue
        if len(offsets) == 1:
            offsets.append((-offsets[0][0], -offsets[0][1]))
        for dy, dx in offsets:
            end = middle + scale * dx, middle + scale * dy
            shapes.append(drawing.line([(middle, middle), end], COLORS[4], 0.7))
            shapes.append(drawing.dot(*end, COLORS[1]))
    return drawing.canvas(side, side, shapes, "Cliques over the source")


def _taps(feature: FilterResponse, middle: float, scale: float) -> list[str]:
    """A kernel's positive weights in red, and its negative ones in blue."""
    shares = feature.kernel / feature.kernel.abs().max()
    top = middle - scale * len(shares) / 2
    left = middle - scale * shares.shape[1] / 2
    return [
        drawing.box(left + scale * x, top + scale * y, scale, scale, COLORS[share > 0], abs(share))
        for y, row in enumerate(shares.tolist())
        for x, share in enumerate(row)
        if share
    ]
