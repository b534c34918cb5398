"""Write up a synthesis of labels, and the run that learned its model, as pages of HTML."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Self

import torch
from torch import Tensor

from texmgrf.labels.fields import LabelFields
from texmgrf.labels.files.counting import listed
from texmgrf.labels.legend import Legend
from texmgrf.labels.report.accounts import LabelAccount
from texmgrf.labels.report.comparison import ANY, PLANES, LabelComparison
from texmgrf.labels.report.properties import Properties
from texmgrf.labels.report.sections import label_sections
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.ops.patches import fullest_square
from texmgrf.report.assessment import Training
from texmgrf.report.page import SHOWN_SIDE, document, folded, headed, table
from texmgrf.report.training import metrics_table

_MEANINGS = {
    "score": "The sum of the four errors, so lower is better. All are against the source.",
    "fraction_error": "The largest difference of a label's fraction.",
    "two_point_error": "How far the two-point correlations differ: the sizes of features.",
    "lineal_path_error": "How far the lineal paths differ: the lengths of straight runs.",
    "connectivity_error": "How far the connectivities differ: what hangs together in a plane.",
    "features": "How many the fields of all octaves and planes have together.",
}


@dataclass(frozen=True)
class LabelAssessment:
    """The `Assessment` of a synthesis of labels, beside the slices that it should resemble.

    Attributes:
        by_plane: The (H, W) levels of the slices, as `LabelExamples` has them.
        levels: The (H, W) or (D, H, W) synthesis.
        legend: What the levels of both stand for.
        model: What made the synthesis.
        comparison: The curves of both.
        properties: The surfaces and the transport of the synthesis, and of any scan.
    """

    by_plane: Mapping[str, Sequence[Tensor]]
    levels: Tensor
    legend: Legend
    model: TextureModel
    comparison: LabelComparison
    properties: Properties

    @classmethod
    def of(
        cls,
        by_plane: Mapping[str, Sequence[Tensor]],
        levels: Tensor,
        legend: Legend,
        model: TextureModel,
        properties: Properties,
    ) -> Self:
        """Compare the curves of both."""
        comparison = LabelComparison.of(by_plane, levels, legend.levels)
        return cls(by_plane, levels, legend, model, comparison, properties)

    def metrics(self) -> dict[str, Any]:
        """The score is the sum of the errors, which are measured against all the slices."""
        errors = self.comparison.errors()
        layers = self.model.require(LabelFields).all_layers
        return {
            "score": sum(errors.values()),
            "score_is_held_out": False,
            **errors,
            "features": sum(len(layer.field.features) for layer in layers),
            **self.properties.metrics(),
        }

    def preview(self) -> Tensor:
        """The image, or the volume's middle slice, as (3, h, w) colors that can be told apart."""
        image = self.levels if self.levels.ndim == 2 else self.levels[len(self.levels) // 2]
        return self.legend.shown(image[:SHOWN_SIDE, :SHOWN_SIDE])

    def source_preview(self) -> Tensor:
        """A part of a slice in the plane of the `preview`, as (3, h, w) colors."""
        return _shown_crop(self.by_plane[ANY if ANY in self.by_plane else "xy"], self.legend)

    def page(self, title: str, command: str, training: Training | None = None) -> str:
        """Set the source beside the synthesis and, after a training, describe each field."""
        colors = self.legend.shown(torch.arange(self.legend.levels)[None])[:, 0].T
        names = _label_names(self.legend)
        sections = label_sections(
            self.by_plane, self.levels, colors, names, comparison=self.comparison
        )
        sections["Surfaces and transport"] = self.properties.section()
        if training is None:
            sections["Errors"] = metrics_table(self.comparison.errors(), _MEANINGS)
        sections["To repeat this run"] = f"<pre>{escape(command)}</pre>"
        if training is not None:
            shown = self.properties.metrics()
            others = {name: value for name, value in training.metrics.items() if name not in shown}
            sections["Score and time"] = metrics_table(others, _MEANINGS)
            sections |= _field_sections(self, self.model.require(LabelFields), training.history)
        return document(f"texmgrf: {title}", headed(sections))


def _label_names(legend: Legend) -> list[str]:
    """Each label's own value. One that merely numbers a color or a float has that beside it."""
    names = [str(label) for label in legend.labels.tolist()]
    if legend.samples is None:
        return names
    samples = legend.own_samples()[:, None]
    return [f"{name} = {listed(sample)}" for name, sample in zip(names, samples, strict=True)]


def _field_sections(
    assessment: LabelAssessment, fields: LabelFields, history: History
) -> dict[str, str]:
    """List the fields, describe the finest of the first plane, and fold away the others."""
    layers = {ANY: fields.xy}
    if fields.xz:
        layers = dict(zip(PLANES, (fields.xy, fields.xz, fields.yz), strict=True))
    sources = {
        plane: _shown_crop(assessment.by_plane[plane], assessment.legend) for plane in layers
    }

    rows: list[Sequence[object]] = [("octave", "plane", "pixels between sites", "features")]
    accounts: dict[str, dict[str, str]] = {}
    for octave in range(len(fields.xy)):
        for plane, own_layers in layers.items():
            layer = own_layers[octave]
            # The fit nested its fields in the order of these loops.
            account = LabelAccount.of_lesson(layer, history, len(accounts), spacing=2**octave)
            name = f"Octave {octave}" if plane == ANY else f"Octave {octave}, plane {plane}"
            is_main = layer is fields.xy[0]
            called = "<code>model.field</code>" if is_main else f"the field of {name.lower()}"
            accounts[name] = account.sections(sources[plane], called)
            rows.append((octave, plane, account.spacing, len(layer.field.features)))

    first, *others = accounts
    overview = (
        "<p>A field is nested at each octave. A synthesis anneals the coarsest first, and each "
        f"finer one starts from the last. The next sections describe {first.lower()}.</p>"
    )
    sections = {"The nested fields": overview + table(rows), **accounts[first]}
    if others:
        folds = (folded(name, headed(accounts[name], level=3)) for name in others)
        sections["The other fields"] = "".join(folds)
    return sections


def _shown_crop(slices: Sequence[Tensor], legend: Legend) -> Tensor:
    """The (3, h, w) best known part of the largest slice."""
    levels = max(slices, key=Tensor.numel).cpu()
    crop, _ = fullest_square(levels[None], levels < legend.levels, SHOWN_SIDE)
    return legend.shown(crop[0])
