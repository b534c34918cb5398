"""The report of a training run: one HTML file that needs nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from torch import Tensor

from texmgrf.images.patches import fullest_square
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.parts.capabilities import Stage
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layer import Layer, feature_rows
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.report import drawing
from texmgrf.report.field_sections import FieldAccount
from texmgrf.report.page import SHOWN_SIDE, document, figure, folded, picture, table
from texmgrf.tasks.structure import interaction_map

_MAPPED_SIDE = 256  # of the part of the source whose interactions are counted
_MAP_RADIUS = 40
_MAP_SHOWN = 324


@dataclass(frozen=True)
class Run:
    """What a run made. Images are (C, H, W), and `known` is the source's (H, W) usable pixels."""

    title: str
    command: str
    source: Tensor
    known: Tensor
    stages: Sequence[Stage]  # the last is the synthesis
    tile: Tensor
    model: TextureModel
    history: History
    metrics: Mapping[str, Any]


def training_report(run: Run) -> str:
    white = max(2 * float(run.source.median()) - 1, 1)  # of a file that holds light, not colors
    source = run.source / white
    stages = [picture(stage.image / white, stage.name) for stage in run.stages]
    numbers = [(k, f"{v:.4g}" if isinstance(v, float) else v) for k, v in run.metrics.items()]
    tiled = (run.tile / white).repeat(1, 2, 2)
    sections = {
        "Source and synthesis": (
            picture(source, "Source") + picture(run.stages[-1].image / white, "Synthesis")
        ),
        "How the picture was made": f"<p>{_maker(run.model)}</p>" + "".join(stages),
        "Tiled": picture(tiled, "A tileable synthesis, two by two", 2 * SHOWN_SIDE),
        "To repeat this run": f"<pre>{escape(run.command)}</pre>",
        "Score and time": table([("measure", "value"), *numbers]),
        **_field_sections(run, fullest_square(source, run.known, SHOWN_SIDE)[0].cpu()),
        "Interaction map": _interactions(source, run.known),
    }
    body = "".join(f"<h2>{name}</h2>\n{text}\n" for name, text in sections.items())
    return document(run.title, body)


def _maker(model: TextureModel) -> str:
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


def _field_sections(run: Run, source: Tensor) -> dict[str, str]:
    fields = run.model.find(Fields)
    layers: list[Layer] = fields.all_layers if fields else []
    shown = run.model.sampled_layer() or next(iter(layers), None)
    if shown is None:
        return {"Model": escape(repr(run.model))}
    sections = FieldAccount.of(shown, run.history).sections(source)
    if others := [layer for layer in layers if layer is not shown]:
        role = "<p>These serve the other tasks, and had no part in the picture.</p>"
        rows = folded("Table", table(feature_rows(others)))
        sections["The model's other fields"] = role + rows if run.model.find(LayoutField) else rows
    return sections


def _interactions(source: Tensor, known: Tensor) -> str:
    image, is_known = fullest_square(source, known, _MAPPED_SIDE)
    strengths = interaction_map(image, radius=_MAP_RADIUS, exclude=~is_known).cpu()
    caption = (
        f"Relative energy of the source's co-occurrences, at offsets of up to {_MAP_RADIUS} "
        "pixels from the middle; white is strongest."
    )
    shapes = [drawing.backdrop(drawing.heat(strengths), _MAP_SHOWN, _MAP_SHOWN)]
    return figure(drawing.canvas(_MAP_SHOWN, _MAP_SHOWN, shapes, caption), caption)
