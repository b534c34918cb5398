"""Write the sections of a report that set slices of labels beside what was made from them."""

from collections.abc import Mapping, Sequence
from html import escape

import torch
from torch import Tensor

from texmgrf.labels.report.comparison import (
    ANY,
    PLANES,
    VOLUME_AXES,
    LabelComparison,
    relevant_slices,
)
from texmgrf.labels.report.morphology import Floats
from texmgrf.report import drawing
from texmgrf.report.page import SHOWN_SIDE, figure, table

_MOST_SHOWN_SLICES = 4  # of each plane
_ZOOMED_SIDE = 256  # smaller pictures are enlarged toward this
_UNKNOWN_GRAYS = (0.4, 0.7)  # in a checkerboard, since a label may have any one color
_CHECKER_SIDE = 2
_RIM_COLOR = "#999"

_MOST_LARGE_CHARTS = 3  # with more labels, four small charts share a row
_LARGE_CHART = (360, 220)
_SMALL_CHART = (270, 140)
_SETTLED = 0.03  # of its first value; a curve that stays so near its last one has leveled off
_LEAST_SHOWN_LAG = 8
_DIRECTION_COLORS = {
    ANY: drawing.BLUE,
    "x": drawing.BLUE,
    "y": drawing.RED,
    "z": drawing.COLORS[2],
}

# Of a key: a swatch or a stretch of line, and then its words.
_KEY_HEIGHT = 16
_KEY_BASELINE = 12
_KEY_MARK_WIDTH = 28
_KEY_GAP = 5
_KEY_LETTER_WIDTH = 7

# The heading and the meaning of each curve.
_CURVES = {
    "two_point": (
        "Two-point correlation",
        "The chance that two pixels so far apart both have the label. It falls from the label's "
        "fraction toward the square of that, over a distance like the size of its features.",
    ),
    "lineal_path": (
        "Lineal path",
        "The chance that a straight line of this length lies wholly in the label. It stays high "
        "if the label has long chords.",
    ),
    "connectivity": (
        "Connectivity",
        "The chance that two pixels so far apart lie in one cluster of the label, joined by a path "
        "of any shape within their plane. It falls early where channels or walls are broken.",
    ),
}


def label_sections(
    by_plane: Mapping[str, Sequence[Tensor]],
    result: Tensor,
    colors: Tensor,
    names: Sequence[str],
    *,
    comparison: LabelComparison | None = None,
) -> dict[str, str]:
    """Return the HTML of each section, by its heading.

    Args:
        by_plane: (H, W) slices of levels under the key "any", or under "xy", "xz" and "yz". The
            level Q marks unknown pixels.
        result: (H, W) or (D, H, W) levels.
        colors: The (Q, 3) color of each label, in [0, 1].
        names: Each label's own value, as text.
        comparison: The measures of these slices and this result, if they were taken already.
    """
    comparison = comparison or LabelComparison.of(by_plane, result, len(names))
    colors = colors.cpu().float()
    pictures = _pictures(relevant_slices(by_plane, result), result, colors)
    sections = {
        "Source and result": f"{pictures}<div>{_color_key(colors, names)}</div>",
        "Fractions": _fractions_table(comparison, names),
    }
    for curve, (heading, meaning) in _CURVES.items():
        if result.ndim == 3:
            meaning += " The volume is measured on its cuts, as the slices are."
        charts = _charts(comparison, curve, names)
        sections[heading] = f"<p>{escape(meaning)}</p>{charts}"
    return sections


def label_errors(
    by_plane: Mapping[str, Sequence[Tensor]], result: Tensor, levels: int
) -> dict[str, float]:
    """Return the errors of the fractions and of the three curves, by name.

    For the sections too, make one `LabelComparison`, which has the `errors`, and pass it on.
    """
    return LabelComparison.of(by_plane, result, levels).errors()


def _pictures(by_plane: Mapping[str, Sequence[Tensor]], result: Tensor, colors: Tensor) -> str:
    """Show the slices and the result at one scale. A volume's cuts get a row of their own."""
    sources = {}
    for plane, slices in by_plane.items():
        name = "Source" if plane == ANY else f"Source, {plane}"
        for number, image in enumerate(slices[:_MOST_SHOWN_SLICES], start=1):
            sources[f"{name}, {number} of {len(slices)}" if len(slices) > 1 else name] = image
    rows = [sources | {"Result": result}] if result.ndim == 2 else [sources, _middle_cuts(result)]

    longest_side = max(max(image.shape) for row in rows for image in row.values())
    zoom = max(_ZOOMED_SIDE // longest_side, 1)
    return "".join(
        f"<div>{''.join(_picture(image, colors, name, zoom) for name, image in row.items())}</div>"
        for row in rows
    )


def _middle_cuts(volume: Tensor) -> dict[str, Tensor]:
    cuts = {}
    for axis, plane in enumerate(PLANES):
        middle = volume.shape[axis] // 2
        cuts[f"Result, {plane} at {VOLUME_AXES[axis]} = {middle}"] = volume.select(axis, middle)
    return cuts


def _picture(levels: Tensor, colors: Tensor, caption: str, zoom: int) -> str:
    if max(levels.shape) > SHOWN_SIDE:
        caption += " (top left part)"
    levels = levels[:SHOWN_SIDE, :SHOWN_SIDE].cpu().long()
    is_unknown = levels == len(colors)
    if is_unknown.any():
        caption += "; checkered where unknown"
    rows, columns = (torch.arange(side) // _CHECKER_SIDE for side in levels.shape)
    checkers = (rows[:, None] + columns) % 2
    palette = torch.cat([colors, torch.tensor(_UNKNOWN_GRAYS)[:, None].expand(-1, 3)])
    image = palette[levels + checkers * is_unknown].permute(2, 0, 1)

    height, width = (zoom * side for side in levels.shape)
    rim = drawing.box(0, 0, width, height, _RIM_COLOR, opacity=0)  # a label may be white
    shapes = [drawing.backdrop(image, width, height), rim]
    # The canvas is as wide as its caption needs, however narrow the picture.
    return figure(drawing.canvas(max(width, _ZOOMED_SIDE // 2), height, shapes, caption), caption)


def _color_key(colors: Tensor, names: Sequence[str]) -> str:
    entries = []
    for color, name in zip((255 * colors).round().byte().tolist(), names, strict=True):
        place = (1, 1, _KEY_MARK_WIDTH - 1, _KEY_HEIGHT - 2)
        swatch = drawing.box(*place, f"#{bytes(color).hex()}", opacity=1)
        entries.append(_key_entry(swatch + drawing.box(*place, _RIM_COLOR, opacity=0), name))
    return "".join(entries)


def _line_key(directions: Sequence[str]) -> str:
    ends = [(0, _KEY_HEIGHT / 2), (_KEY_MARK_WIDTH, _KEY_HEIGHT / 2)]
    entries = []
    for direction in directions:
        along = "all directions" if direction == ANY else f"along {direction}"
        for name, is_dashed in (("Source", True), ("Result", False)):
            mark = drawing.line(ends, _DIRECTION_COLORS[direction], is_dashed=is_dashed)
            entries.append(_key_entry(mark, f"{name}, {along}"))
    return "".join(entries)


def _key_entry(mark: str, words: str) -> str:
    left = _KEY_MARK_WIDTH + _KEY_GAP
    shapes = [mark, drawing.text(left, _KEY_BASELINE, words)]
    width = left + _KEY_LETTER_WIDTH * len(words) + _KEY_GAP
    return figure(drawing.canvas(width, _KEY_HEIGHT, shapes, words), "")


def _fractions_table(comparison: LabelComparison, names: Sequence[str]) -> str:
    shares = zip(names, comparison.source_fractions, comparison.result_fractions, strict=True)
    rows = [
        (name, f"{source:.4f}", f"{result:.4f}", f"{result - source:+z.4f}")
        for name, source, result in shares
    ]
    header = ("label", "source", "result", "difference")
    return "<p>Each label's share of the known pixels.</p>" + table([header, *rows])


def _charts(comparison: LabelComparison, curve: str, names: Sequence[str]) -> str:
    """Draw a chart for each label, since their curves differ in scale and would hide each other."""
    by_direction = {
        direction: (getattr(pair.source, curve), getattr(pair.result, curve))
        for direction, pair in comparison.by_direction.items()
        if pair.source.two_point.shape[1] > 1
    }
    if not by_direction:
        return "<p>There is no curve, since a single pixel has no distances.</p>"

    width, height = _LARGE_CHART if len(names) <= _MOST_LARGE_CHARTS else _SMALL_CHART
    charts = []
    for level, name in enumerate(names):
        lines = []
        for direction, (source, result) in by_direction.items():
            color = _DIRECTION_COLORS[direction]
            lines.append(drawing.Curve(_measured(source[level]), color, is_dashed=True))
            lines.append(drawing.Curve(_measured(result[level]), color))
        caption = f"Label {name}, by distance in pixels"
        charts.append(figure(drawing.chart(_trimmed(lines), width, height, caption), caption))
    return f"<div>{_line_key(list(by_direction))}</div>{''.join(charts)}"


def _measured(values: Floats) -> Tensor:
    """The (N,) values before the first lag that no known pixels have."""
    curve = torch.from_numpy(values)
    return curve[curve.isnan().cumsum(0) == 0]


def _trimmed(lines: Sequence[drawing.Curve]) -> list[drawing.Curve]:
    """Cut off most of a flat tail, which would squeeze the curves of fine features together."""
    last_lag = _LEAST_SHOWN_LAG
    for values, *_ in lines:
        unsettled = ((values - values[-1]).abs() > _SETTLED * values[0]).nonzero()
        if len(unsettled):
            last_lag = max(last_lag, 2 * int(unsettled.max()))
    return [line._replace(values=line.values[: last_lag + 1]) for line in lines]
