"""Name and write the files of `texmgrf detect`, and recognize those of its earlier releases."""

import contextlib
import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from torch import Tensor

from texmgrf.cli.detect.inspecting import Judged
from texmgrf.cli.owners import Owner
from texmgrf.cli.results import Results
from texmgrf.cli.tables import write_table
from texmgrf.inspection.report import (
    PAGE_TITLE,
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
_MAPS = "maps"
_HEADER = ["file", "defective", "score", "threshold", "pixels", "error", "boxes", "inspected"]
_FIRST_HEADER = _HEADER[:6]  # that of the first release
_OLD_RECORD = ".written.json"  # a list of names, which left out the table, the page and the model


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


def _unrecorded_results(folder: Path) -> list[str]:
    """Name the results of an earlier release, from its list, its table and its page's title."""
    names = []
    with contextlib.suppress(OSError, ValueError, TypeError):
        listed = json.loads((folder / _OLD_RECORD).read_bytes())
        names += [*map(str, listed), _OLD_RECORD, MODEL]
    with (
        contextlib.suppress(OSError, ValueError, csv.Error),
        (folder / TABLE).open(encoding="utf-8-sig", newline="") as table,
    ):
        header, *rows = filter(None, csv.reader(table))
        if header in (_HEADER, _FIRST_HEADER):
            # `write_table` puts a quote before some names.
            names += [TABLE, *(overlay_name(row[0].removeprefix("'")) for row in rows)]
    with contextlib.suppress(OSError):
        if f"<title>{PAGE_TITLE}</title>".encode() in (folder / REPORT).read_bytes():
            names += [REPORT, MODEL]  # the releases that wrote a page are those that saved a model
    return names


DETECT = Owner("detect", _unrecorded_results, lasting=[MODEL])
