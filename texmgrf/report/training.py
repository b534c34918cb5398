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
from texmgrf.report.plain_chains import is_fitted_from_noise, plain_chains_section
from texmgrf.tasks.structure import interaction_map

_MAPPED_SIDE = 256  # of the crop of the source whose interactions are counted
_MAP_RADIUS = 40
_MAP_SHOWN_SIDE = 4 * (2 * _MAP_RADIUS + 1)  # four pixels an offset

_FIELD = "<code>model.field</code>"
_LAYOUT_FIELD = "<code>model.layout_field</code>"
_COMPARISON = "Both are shown pixel for pixel. The synthesis should pass for another piece."
_TILING = "Its edges meet along the two middle lines, where no seam should show."
_INTERACTIONS = (
    "This describes the source, and no field: how strongly two pixels depend on each other, by "
    "their offset. Bright spots away from the middle are the periods of a lattice."
)
_RUN_MEANINGS = {
    "score_is_held_out": "Whether the score is measured on rows that were not learned from.",
    "threads": "How many the run used on the CPU.",
    "fit_seconds": "The time to learn and save the whole model.",
    "synthesis_seconds": "The time to make and write the synthesis.",
}
_TONE_MEANINGS = {
    "score": (
        "Of the synthesis: its match distance plus a quarter of its patch distance. Lower is "
        "better, as for each distance below. Compare it only between runs on one source."
    ),
    "match_distance": (
        "Whether its patches of 7 to 49 pixels find matches in the source as well as real ones "
        "do. A torn lattice, merged elements and missing ones raise it."
    ),
    "patch_distance": "How far its small patches differ in contrast, grain and color.",
    "order_distance": (
        "How far its autocorrelation differs at 16 to 96 pixels: 0 for the source's order, and "
        "about 1 for none. It says nothing if the source has no order."
    ),
    "pseudolikelihood_bits": (
        "Of model.field, and not of the synthesis: the bits that it needs for a held-out pixel, "
        "given all the others. Fewer are better, on the same levels."
    ),
}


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
    tile = picture(tiled, "A tileable synthesis, two by two", 2 * SHOWN_SIDE)
    meanings = _TONE_MEANINGS | {"features": _feature_meaning(run.model)}
    sections = {
        "Source and synthesis": f"<p>{_COMPARISON}</p>" + picture(source, "Source") + synthesis,
        "How the picture was made": f"<p>{_role_of_the_fields(run.model)}</p>" + stages,
        "Tiled": f"<p>{_TILING}</p>" + tile,
        "To repeat this run": f"<pre>{escape(run.command)}</pre>",
        "Score and time": metrics_table(run.metrics, meanings),
        **_plain_sweeps(run, white),
        **_field_sections(run, source_crop.cpu()),
        "Interaction map": f"<p>{_INTERACTIONS}</p>" + _interactions(source, run.known),
    }
    return document(run.title, headed(sections))


def _role_of_the_fields(model: TextureModel) -> str:
    """Say what each of the model's fields had to do with the synthesis."""
    if model.find(LayoutField):
        role = (
            f"The layout field, {_LAYOUT_FIELD}, was sampled over texton labels, each of which "
            "stands for a typical patch. The later stages add detail to its sample."
        )
        if model.find(Fields):
            role += f" {_FIELD}, over the pixels' own levels, had no part in this picture."
        return role
    if not model.find(Fields):
        return "This recipe has no nested field."
    if model.sampled_layer() is None:
        return (
            f"<b>No field was sampled.</b> The field below, {_FIELD}, serves the other tasks, and "
            "had no part in this picture."
        )
    return f"{_FIELD} was sampled for it, while its potentials were steered toward the source."


def _feature_meaning(model: TextureModel) -> str:
    if model.find(LayoutField):
        return "How many model.layout_field has."
    return "How many model.field has, with any fields of other color components."


def metrics_table(metrics: Mapping[str, object], meanings: Mapping[str, str] | None = None) -> str:
    """List scores, times and the like by name, each with the sentence that `meanings` has for it.

    Those that every run has need none.
    """
    meanings = {**_RUN_MEANINGS, **(meanings or {})}
    rows = [(name, _shown(value), meanings.get(name, "")) for name, value in metrics.items()]
    return table([("measure", "value", "meaning"), *rows])


def _shown(value: object) -> object:
    if value is None:
        return "not measured"
    return f"{value:.4g}" if isinstance(value, float) else value


def _plain_sweeps(run: Run, white: float) -> dict[str, str]:
    """Show plain chains of `model.field`, if it is meant for them."""
    fields = run.model.find(Fields)
    if fields is None:
        return {}
    layer = fields.layers[0]
    if not is_fitted_from_noise(FieldAccount.of(layer, run.history).lesson.nesting):
        return {}
    source = run.source.to(run.model.mean.device)
    return {"Plain sweeps": plain_chains_section(layer, source, run.known.to(source.device), white)}


def _field_sections(run: Run, source: Tensor) -> dict[str, str]:
    """Describe the field that was sampled, or else the first one, and list any others."""
    fields = run.model.find(Fields)
    layers: list[Layer] = list(fields.layers) if fields else []
    described = run.model.sampled_layer() or next(iter(layers), None)
    if described is None:
        return {"Model": escape(repr(run.model))}
    has_layout = run.model.find(LayoutField) is not None
    name = _LAYOUT_FIELD if has_layout else _FIELD
    sections = FieldAccount.of(described, run.history).sections(source, name)
    others = [layer for layer in layers if layer is not described]
    if others:
        meaning = "The features of the fields of the other color components."
        if has_layout:
            meaning = (
                f"The features of {_FIELD}, which is layer 0, and of any fields of other color "
                "components. They serve the other tasks, and had no part in the picture."
            )
        listing = folded("Table", table(feature_rows(others)))
        sections["The model's other fields"] = f"<p>{meaning}</p>{listing}"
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
