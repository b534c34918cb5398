"""Write up a synthesis of labels, and the run that learned its model, as pages of HTML."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Self

import torch
from torch import Tensor

from texmgrf.labels.fields import LabelFields
from texmgrf.labels.files.counting import listed
from texmgrf.labels.legend import Legend
from texmgrf.labels.report.comparison import ANY, PLANES, LabelComparison
from texmgrf.labels.report.sections import label_sections
from texmgrf.learning.history import History
from texmgrf.ops.patches import fullest_square
from texmgrf.report.field_sections import LabelAccount
from texmgrf.report.page import SHOWN_SIDE, document, folded, headed, table
from texmgrf.report.training import metrics_table


@dataclass(frozen=True)
class LabelResult:
    """A synthesis of labels, and the slices that it should resemble.

    Attributes:
        by_plane: The (H, W) levels of the slices, as `LabelExamples` has them.
        levels: The (H, W) or (D, H, W) synthesis.
        legend: What the levels of both stand for.
        comparison: The measures of both.
    """

    by_plane: Mapping[str, Sequence[Tensor]]
    levels: Tensor
    legend: Legend
    comparison: LabelComparison

    @classmethod
    def of(cls, by_plane: Mapping[str, Sequence[Tensor]], levels: Tensor, legend: Legend) -> Self:
        """Measure both."""
        return cls(by_plane, levels, legend, LabelComparison.of(by_plane, levels, legend.levels))

    def preview(self) -> Tensor:
        """The image, or the volume's middle slice, as (3, h, w) colors that can be told apart."""
        image = self.levels if self.levels.ndim == 2 else self.levels[len(self.levels) // 2]
        return self.legend.shown(image[:SHOWN_SIDE, :SHOWN_SIDE])

    def sections(self) -> dict[str, str]:
        """Return HTML by heading."""
        colors = self.legend.shown(torch.arange(self.legend.levels)[None])[:, 0].T
        names = _label_names(self.legend)
        return label_sections(self.by_plane, self.levels, colors, names, comparison=self.comparison)


def comparison_report(title: str, command: str, result: LabelResult) -> str:
    """Return the page that sets the source beside a result, which the shell line `command` made."""
    sections = {
        **result.sections(),
        "Errors": metrics_table(result.comparison.errors()),
        "To repeat this run": f"<pre>{escape(command)}</pre>",
    }
    return document(title, headed(sections))


def label_training_report(
    title: str,
    command: str,
    result: LabelResult,
    metrics: Mapping[str, object],
    fields: LabelFields,
    history: History,
) -> str:
    """Return the page of a training run: the comparison, and then how each field was nested."""
    meaning = "<p>The score is the sum of the four errors, so lower is better.</p>"
    sections = {
        **result.sections(),
        "To repeat this run": f"<pre>{escape(command)}</pre>",
        "Score and time": meaning + metrics_table(metrics),
        **_field_sections(result, fields, history),
    }
    return document(title, headed(sections))


def _label_names(legend: Legend) -> list[str]:
    """Each label's own value. One that merely numbers a color or a float has that beside it."""
    names = [str(label) for label in legend.labels.tolist()]
    if legend.samples is None:
        return names
    samples = legend.own_samples()[:, None]
    return [f"{name} = {listed(sample)}" for name, sample in zip(names, samples, strict=True)]


def _field_sections(result: LabelResult, fields: LabelFields, history: History) -> dict[str, str]:
    """List the fields, describe the finest of the first plane, and fold away the others."""
    layers = {ANY: fields.xy}
    if fields.xz:
        layers = dict(zip(PLANES, (fields.xy, fields.xz, fields.yz), strict=True))
    sources = {plane: _shown_crop(result.by_plane[plane], result.legend) for plane in layers}

    rows: list[Sequence[object]] = [("octave", "plane", "pixels between sites", "features")]
    accounts: dict[str, dict[str, str]] = {}
    for octave in range(len(fields.xy)):
        for plane, own_layers in layers.items():
            layer = own_layers[octave]
            # The fit nested its fields in the order of these loops.
            account = LabelAccount.at_octave(layer, history, len(accounts), octave)
            name = f"Octave {octave}" if plane == ANY else f"Octave {octave}, plane {plane}"
            accounts[name] = account.sections(sources[plane])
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
