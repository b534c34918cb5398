"""Write up a training run as one HTML page that needs no other file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

from torch import Tensor

from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.ops.patches import fullest_square
from texmgrf.parts.capabilities import Stage
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layer import Layer, feature_rows
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.report import drawing
from texmgrf.report.field_sections import FieldAccount
from texmgrf.report.page import SHOWN_SIDE, document, figure, folded, headed, picture, table
from texmgrf.tasks.structure import interaction_map

_MAPPED_SIDE = 256  # of the crop of the source whose interactions are counted
_MAP_RADIUS = 40
_MAP_SHOWN_SIDE = 4 * (2 * _MAP_RADIUS + 1)  # four pixels an offset


@dataclass(frozen=True)
class Run:
    """What a training run made, for its report.

    Attributes:
        title: The page's title.
        command: The shell line that repeats the run.
        source: The (C, H, W) image that was learned.
        known: Its (H, W) usable pixels.
        stages: The picture after each stage of the synthesis. The last is the synthesis itself.
        tile: A (C, h, w) synthesis whose opposite edges join.
        model: The fitted model.
        history: The record of how its fields were learned.
        metrics: Scores, times and the like, by name.
    """

    title: str
    command: str
    source: Tensor
    known: Tensor
    stages: Sequence[Stage]
    tile: Tensor
    model: TextureModel
    history: History
    metrics: Mapping[str, object]


def training_report(run: Run) -> str:
    """Return the HTML of a run's report, with its images embedded."""
    # A file that holds amounts of light may be far brighter than 1, and is dimmed to be shown.
    white = max(2 * float(run.source.median()) - 1, 1)
    source = run.source / white
    stages = "".join(picture(stage.image / white, stage.name) for stage in run.stages)
    synthesis = picture(run.stages[-1].image / white, "Synthesis")
    tiled = (run.tile / white).repeat(1, 2, 2)
    source_crop, _ = fullest_square(source, run.known, SHOWN_SIDE)
    sections = {
        "Source and synthesis": picture(source, "Source") + synthesis,
        "How the picture was made": f"<p>{_role_of_the_field(run.model)}</p>" + stages,
        "Tiled": picture(tiled, "A tileable synthesis, two by two", 2 * SHOWN_SIDE),
        "To repeat this run": f"<pre>{escape(run.command)}</pre>",
        "Score and time": metrics_table(run.metrics),
        **_field_sections(run, source_crop.cpu()),
        "Interaction map": _interactions(source, run.known),
    }
    return document(run.title, headed(sections))


def _role_of_the_field(model: TextureModel) -> str:
    """Say what the field that the report describes had to do with the synthesis."""
    if model.find(LayoutField):
        return (
            "The nested field below, <code>model.layout_field</code>, was sampled over texton "
            "labels. The later stages add detail to its sample."
        )
    if not model.find(Fields):
        return "This recipe has no nested field."
    if model.sampled_layer() is None:
        return (
            "<b>No field was sampled.</b> The field below, <code>model.field</code>, serves the "
            "other tasks, and had no part in this picture."
        )
    return "The nested field below was sampled for it."


def metrics_table(metrics: Mapping[str, object]) -> str:
    """List scores, times and the like by name."""
    rows = [(name, _shown(value)) for name, value in metrics.items()]
    return table([("measure", "value"), *rows])


def _shown(value: object) -> object:
    if value is None:
        return "not measured"
    return f"{value:.4g}" if isinstance(value, float) else value


def _field_sections(run: Run, source: Tensor) -> dict[str, str]:
    """Describe the field that was sampled, or else the first one, and list any others."""
    fields = run.model.find(Fields)
    layers: list[Layer] = list(fields.layers) if fields else []
    described = run.model.sampled_layer() or next(iter(layers), None)
    if described is None:
        return {"Model": escape(repr(run.model))}
    sections = FieldAccount.of(described, run.history).sections(source)
    others = [layer for layer in layers if layer is not described]
    if others:
        html = folded("Table", table(feature_rows(others)))
        if run.model.find(LayoutField):
            html = "<p>These serve the other tasks, and had no part in the picture.</p>" + html
        sections["The model's other fields"] = html
    return sections


def _interactions(source: Tensor, known: Tensor) -> str:
    crop, crop_known = fullest_square(source, known, _MAPPED_SIDE)
    strengths = interaction_map(crop, radius=_MAP_RADIUS, exclude=~crop_known).cpu()
    caption = (
        f"Relative energy of the source's co-occurrences, at offsets of up to {_MAP_RADIUS} "
        "pixels from the middle; white is strongest."
    )
    shapes = [drawing.backdrop(drawing.heat(strengths), _MAP_SHOWN_SIDE, _MAP_SHOWN_SIDE)]
    return figure(drawing.canvas(_MAP_SHOWN_SIDE, _MAP_SHOWN_SIDE, shapes, caption), caption)
