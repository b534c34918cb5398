"""Compare a synthesis with its source: what any assessment gives, and that of tones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from torch import Tensor

from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.ops.patches import fullest_square
from texmgrf.parts.capabilities import Stage
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.report.matches import match_distance
from texmgrf.report.page import SHOWN_SIDE
from texmgrf.report.pseudolikelihood import held_out_bits
from texmgrf.report.scores import order_distance, patch_distance
from texmgrf.report.training import Run, training_report
from texmgrf.tasks.synthesis import synthesize

_LEAST_HELD_OUT_ROWS = 48  # the score's coarsest octave still holds a patch
_LEAST_SCORED_SIDE = 64  # in place of a smaller synthesis, one of the default size is scored
# The patch distance sees contrast and color, which the match distance does not. At a higher weight,
# the uneven light of a source would decide the ranking.
_PATCH_WEIGHT = 0.25
_TILE_SIZE = (192, 192)  # for the report, which shows it two by two


class Training(NamedTuple):
    """What a run that learned its model adds to a page: all its metrics, and the fit's record."""

    metrics: Mapping[str, object]
    history: History


class Assessment(Protocol):
    """A synthesis beside the source that it should resemble."""

    def metrics(self) -> dict[str, Any]:
        """Return the measures by name. Among them is the "score", which is lower if better."""

    def preview(self) -> Tensor:
        """Return a (C, h, w) part of the synthesis, in colors that a person can tell apart."""

    def source_preview(self) -> Tensor:
        """Return a (C, h, w) part of the source, in the same colors and at the same scale."""

    def page(self, title: str, command: str, training: Training | None = None) -> str:
        """Return the HTML report on the source of this title, which the shell line made."""


@dataclass(frozen=True)
class Reference:
    """The image with which a synthesis of tones is compared.

    Attributes:
        image: The (C, H, W) image.
        known: Its (H, W) usable pixels.
        training_rows: How many rows are learned from. Those below are held out for the score.
    """

    image: Tensor
    known: Tensor
    training_rows: int

    @classmethod
    def holding_out(cls, image: Tensor, known: Tensor, share: float) -> Self:
        """Hold out the bottom `share` of the rows, if they are enough and all usable."""
        rows = int(share * len(known))
        can_hold_out = rows >= _LEAST_HELD_OUT_ROWS and known[-rows:].all()
        return cls(image, known, len(known) - rows if can_hold_out else len(known))

    @property
    def is_held_out(self) -> bool:
        """Whether any rows are held out."""
        return self.training_rows < len(self.known)

    def with_channels(self, channels: int) -> Tensor:
        """Return the image with as many channels as a synthesis has."""
        if len(self.image) == 1:
            return self.image.expand(channels, -1, -1)
        return self.image[:channels]

    def scores(self, synthesis: Tensor) -> dict[str, float]:
        """Return the "score" of a (C, h, w) synthesis, and the two distances that make it up.

        Both are measured to the held-out rows. If there are none, the patch distance is to the
        whole image, and the match distance to the lower half of its usable pixels.
        """
        image = self.with_channels(len(synthesis))
        first_row = self.training_rows if self.is_held_out else 0
        patches = patch_distance(image[:, first_row:], synthesis, self.known[first_row:])
        matches = match_distance(image, self.known, first_row or self._middle_row(), synthesis)
        return {
            "score": matches + _PATCH_WEIGHT * patches,
            "match_distance": matches,
            "patch_distance": patches,
        }

    def _middle_row(self) -> int:
        counts = self.known.sum(1).cumsum(0)
        return int((2 * counts <= counts[-1]).sum())


@dataclass(frozen=True)
class ToneAssessment:
    """The `Assessment` of an image of tones, by its patches and its order.

    Attributes:
        reference: The source.
        stages: The picture after each stage of the synthesis. The last is the synthesis itself.
        model: What made it.
        joins: Whether both pairs of its opposite edges join.
        seed: That of the synthesis, for any other that is needed.
    """

    reference: Reference
    stages: Sequence[Stage]
    model: TextureModel
    joins: bool
    seed: int

    def metrics(self) -> dict[str, Any]:
        synthesis = self.stages[-1].image
        if min(synthesis.shape[1:]) < _LEAST_SCORED_SIDE:
            synthesis = synthesize(self.model, seed=self.seed)
        image = self.reference.with_channels(self.model.channels)
        known = self.reference.known
        training_rows = self.reference.training_rows
        fields = self.model.find(Fields)
        bits = None if fields is None else held_out_bits(fields.layers, image, known, training_rows)
        return {
            **self.reference.scores(synthesis),
            "score_is_held_out": self.reference.is_held_out,
            "order_distance": order_distance(image, synthesis, known),
            "pseudolikelihood_bits": bits,
            "features": _feature_count(self.model),
        }

    def preview(self) -> Tensor:
        return self.stages[-1].image[:, :SHOWN_SIDE, :SHOWN_SIDE]

    def source_preview(self) -> Tensor:
        image = self.reference.with_channels(self.model.channels)
        return fullest_square(image, self.reference.known, SHOWN_SIDE)[0]

    def page(self, title: str, command: str, training: Training | None = None) -> str:
        assert training is not None, "only train writes a report of tones"
        tile = self.stages[-1].image
        if not self.joins:
            tile = synthesize(self.model, _TILE_SIZE, tileable=True, seed=self.seed)
        run = Run(
            title=f"texmgrf: {title}",
            command=command,
            source=self.reference.with_channels(self.model.channels),
            known=self.reference.known,
            stages=self.stages,
            tile=tile,
            model=self.model,
            history=training.history,
            metrics=training.metrics,
        )
        return training_report(run)


def _feature_count(model: TextureModel) -> int:
    """Count the features of the layout field or, if there is none, of all the other fields."""
    if model.find(LayoutField):
        return len(model.layout_field.features)
    fields = model.find(Fields)
    layers = fields.layers if fields else []
    return sum(len(layer.field.features) for layer in layers)
