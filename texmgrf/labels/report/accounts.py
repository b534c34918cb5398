"""Describe one nested field of labels for the training report."""

import torch
from torch import Tensor

from texmgrf.labels.legend import Legend
from texmgrf.report.field_sections import FieldAccount
from texmgrf.report.page import picture
from texmgrf.support.errors import instance

_LABEL_FADING = 0.6  # toward white, since a label may have the very color of the cliques
_MOST_PIECES = 4
_PIECE_SIDE = 256  # on the page, in pixels


class LabelAccount(FieldAccount):
    """The account of a field of labels, which are painted in colors that can be told apart."""

    def _cliques(self, source: Tensor) -> str:
        return super()._cliques(source.lerp(torch.ones_like(source), _LABEL_FADING))

    def _windows(self) -> str:
        """Without windows, show a few pieces: all of a stack's in one row would be a thin line."""
        if self.last.windows is not None:
            return super()._windows()
        pieces = self.lesson.data.pieces
        sites = max(_PIECE_SIDE // self.spacing, 1)
        figures = [
            picture(self._decoded(piece[:sites, :sites]), f"Piece {number} of {len(pieces)}")
            for number, piece in enumerate(pieces[:_MOST_PIECES], start=1)
        ]
        meaning = "The objective has no windows: all pieces of the slices count alike."
        return f"<p>{meaning}</p>{''.join(figures)}"

    def _site_colors(self, state: Tensor) -> Tensor:
        return instance("quantizer", self.layer.quantizer, Legend).shown(state).cpu()

    def _decoded(self, state: Tensor) -> Tensor:
        colors = self._site_colors(state)
        return colors.repeat_interleave(self.spacing, 1).repeat_interleave(self.spacing, 2)
