"""Score an inspection against the true labels of a folder in the layout of the MVTec data set."""

from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.inspection.detection import Defects
from texmgrf.io.folders import mask_for
from texmgrf.io.masks import as_mask
from texmgrf.report.scores import ranking_scores


class _Comparison(NamedTuple):
    """One image's (1,) true label and score, and the (N,) true labels and scores of its pixels."""

    label: Tensor
    score: Tensor
    pixel_labels: Tensor
    pixel_scores: Tensor


def is_flawed_test(name: str) -> bool:
    """Whether the image of this name within the folder `test` is of a flawed part."""
    return not name.startswith("good/")


class GroundTruth:
    """Gathers scores beside their true labels. With no folder for the masks, it gathers nothing."""

    def __init__(self, masks: Path | None) -> None:
        self._masks = masks
        self._comparisons: list[_Comparison] = []

    def add(self, name: str, defects: Defects) -> None:
        """Pair an image's scores with its true labels, for every second pixel along each axis."""
        if self._masks is None:
            return
        is_defective = is_flawed_test(name)
        mask = mask_for(name, self._masks) if self._masks.is_dir() else None
        if mask is None:
            true_mask = torch.zeros_like(defects.pred_mask)
        else:
            true_mask = as_mask(mask, defects.pred_mask)
        # Without its mask, no pixel of a defective image has a known label.
        kept = slice(0) if is_defective and mask is None else slice(None, None, 2)
        comparison = _Comparison(
            label=torch.tensor([is_defective]),
            score=defects.pred_score[None],
            pixel_labels=true_mask[kept, kept].flatten(),
            pixel_scores=defects.anomaly_map[kept, kept].flatten(),
        )
        self._comparisons.append(comparison)

    def ranking_lines(self) -> list[str]:
        """State the AUROC and average precision of images and pixels, where both labels occur."""
        if not self._comparisons:
            return []
        columns = zip(*self._comparisons, strict=True)
        joined = _Comparison(*(torch.cat(column) for column in columns))
        lines = []
        for unit, labels, scores in (
            ("Image", joined.label, joined.score),
            ("Pixel", joined.pixel_labels, joined.pixel_scores),
        ):
            if labels.any() and not labels.all():
                auroc, average_precision = ranking_scores(labels, scores)
                lines.append(f"{unit} AUROC {auroc:.3f}, AP {average_precision:.3f}.")
        return lines
