"""Name and write the files of `texmgrf detect`."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from torch import Tensor

from texmgrf.cli.owners import Owner
from texmgrf.cli.results import Results
from texmgrf.cli.tables import write_table
from texmgrf.inspection.inspector import Judged
from texmgrf.inspection.report import (
    Catches,
    Finding,
    defect_overlay,
    inspection_page,
    overlay_name,
)
from texmgrf.io.picture import Picture, to_floats
from texmgrf.io.writing import write_image, write_picture
from texmgrf.support.files import fitting_name, write_atomically

TABLE = "defects.csv"
REPORT = "report.html"
MODEL = "model.safetensors"
MASKS = "masks"
DETECT = Owner("detect", accumulates=False, lasting=[MODEL])
_MAPS = "maps"
_HEADER = ["file", "defective", "score", "threshold", "pixels", "error", "boxes", "inspected"]


def names_for(images: Iterable[str], writes_masks: bool) -> Iterator[str]:
    """Name the results for files of these names, if each has one page."""
    yield from (TABLE, REPORT)
    for name in images:
        yield overlay_name(name)
        if writes_masks:
            yield from _mask_and_map_names(name)


def write_pictures(judged: Judged, results: Results, writes_masks: bool) -> None:
    """Write a page's overlay, and on request its mask and its map of scores."""
    label = judged.page.label
    defects = judged.defects
    shown = _displayable(label, judged.picture)
    overlay = defect_overlay(shown, defects.anomaly_map, defects.pred_mask, defects.threshold)
    write_image(overlay, results.path(overlay_name(label)))
    if writes_masks:
        mask_name, map_name = _mask_and_map_names(label)
        mask = defects.pred_mask.numpy()[..., None] * np.uint8(255)
        write_picture(Picture(mask), results.path(mask_name))
        write_picture(Picture(defects.anomaly_map.numpy()[..., None]), results.path(map_name))


def write_page_and_table(
    findings: Sequence[Finding], summary: Sequence[str], catches: Catches | None, results: Results
) -> None:
    """Write the page, and last the table, so that a program waiting for it finds the rest."""
    page = inspection_page(findings, summary, catches)
    write_atomically(results.path(REPORT), page.encode(errors="replace"))
    write_table(results.path(TABLE), [_HEADER, *findings])


def _displayable(name: str, picture: Picture) -> Tensor:
    """Return a picture as a (C, H, W) image in [0, 1], whatever values its file holds."""
    colors = to_floats(np.nan_to_num(picture.samples), name, is_light=True)
    return colors.permute(2, 0, 1).clamp(0, 1)


def _mask_and_map_names(name: str) -> tuple[str, str]:
    stem = name.removesuffix(".png")  # other suffixes stay, so that a.jpg and a.tif differ
    return fitting_name(f"{MASKS}/{stem}", ".png"), fitting_name(f"{_MAPS}/{stem}", ".tif")
