"""Show the results of an inspection: an overlay for each image, and one page of them all."""

import math
import os
from collections.abc import Sequence
from html import escape
from typing import NamedTuple
from urllib.parse import quote

import torch
from matplotlib import colormaps
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.resampling import coarsened
from texmgrf.report.page import document, table
from texmgrf.support.files import fitting_name

_PAGE_TITLE = "texmgrf: inspection"
_MOST_SHOWN_PIXELS = 2**22
_LEAST_THRESHOLD = 1e-9  # scores are divided by it
_COLDEST = 0.5  # the colors run from this multiple of the threshold
_HOTTEST = 2.0  # to this one
_OPACITY_PER_HEAT = 1.5
_MOST_OPACITY = 0.6
_MOST_PRINTED_NAMES = 20


class Finding(NamedTuple):
    """One image's row in the table of an inspection. A skipped image has only a name and an error.

    Attributes:
        name: The file's name relative to its folder, with the page if it has several.
        verdict: "yes" if the image is defective, "no" if it is clean, and "" if it was skipped.
        score: The image's anomaly score.
        threshold: The score beyond which it counts as defective.
        pixels: How many pixels are marked as defective.
        error: Why the image was skipped.
        boxes: Each defect's box as WIDTHxHEIGHT+LEFT+TOP, with semicolons between them.
        inspected: The share of the pixels that were inspected.
    """

    name: str
    verdict: str = ""
    score: float | str = ""
    threshold: float | str = ""
    pixels: int | str = ""
    error: str = ""
    boxes: str = ""
    inspected: float | str = ""


class Catch(NamedTuple):
    """What one threshold does to the known bad parts.

    Attributes:
        false_alarm_rate: The share of clean parts that it is expected to flag.
        thresholds: Its least and greatest value, which differ if the parts' sizes do.
        caught: How many bad parts it flags.
        is_present: Whether it is the run's own.
    """

    false_alarm_rate: float
    thresholds: tuple[float, float]
    caught: int
    is_present: bool = False


class Catches(NamedTuple):
    """What several thresholds do to the known bad parts.

    Attributes:
        rows: One for each threshold, the strictest first; none if no part could be judged.
        judged: How many bad parts got a verdict.
        missed: The names of those that pass at the present threshold.
        unjudged: The names of those that got no verdict.
    """

    rows: list[Catch]
    judged: int
    missed: list[str]
    unjudged: list[str]


def overlay_name(name: str) -> str:
    """Return the file name of the overlay of the finding with this name."""
    return fitting_name(name, ".overlay.png")


def defect_overlay(image: Tensor, scores: Tensor, mask: Tensor, threshold: float) -> Tensor:
    """Color an image by its anomaly scores, and outline its defects in cyan.

    Args:
        image: The (C, H, W) image, which is shown in gray.
        scores: Its (H, W) anomaly map.
        mask: Its (H, W) defective pixels.
        threshold: The colors run from half this score to twice it.

    Returns:
        The (3, h, w) overlay. A very large one is shrunk, in a way that keeps the scores' peaks.
    """
    shrinkage = math.ceil((mask.numel() / _MOST_SHOWN_PIXELS) ** 0.5)
    if shrinkage > 1:
        image = fn.avg_pool2d(image, shrinkage, ceil_mode=True)
        scores = fn.max_pool2d(scores[None], shrinkage, ceil_mode=True)[0]
        mask = coarsened(mask, shrinkage)
    overlay = _tinted(image, _heat(scores, threshold))
    outline = _outline(mask)
    if not outline.any():
        return overlay
    from torchvision.utils import draw_segmentation_masks  # slow to import

    return draw_segmentation_masks(overlay, outline, alpha=1, colors="cyan")


def _heat(scores: Tensor, threshold: float) -> Tensor:
    """Map (H, W) scores to their places in [0, 1] on the scale of colors."""
    multiples = scores / max(threshold, _LEAST_THRESHOLD)
    return ((multiples - _COLDEST) / (_HOTTEST - _COLDEST)).clamp(0, 1)


def _tinted(image: Tensor, heat: Tensor) -> Tensor:
    rgba = colormaps["plasma"](heat.numpy(), bytes=True)
    colors = torch.from_numpy(rgba[..., :3]).permute(2, 0, 1) / 255
    opacity = (_OPACITY_PER_HEAT * heat).clamp(max=_MOST_OPACITY)
    gray = image.mean(0).expand(3, -1, -1)
    return gray.lerp(colors, opacity)


def _outline(mask: Tensor) -> Tensor:
    """Return the pixels that touch an (H, W) mask from outside."""
    dilated = fn.max_pool2d(mask[None].float(), 3, stride=1, padding=1)[0].bool()
    return dilated & ~mask


def catch_lines(catches: Catches) -> list[str]:
    """Return the table of thresholds as lines of text, and then the names of the parts missed."""
    cells = _catch_cells(catches)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return lines + _uncaught_lines(catches, _MOST_PRINTED_NAMES)


def _catch_cells(catches: Catches) -> list[tuple[str, ...]]:
    if not catches.rows:
        return []
    cells: list[tuple[str, ...]] = [("false_alarm_rate", "threshold", "bad parts caught", "")]
    for row in catches.rows:
        least, greatest = (f"{threshold:.3f}" for threshold in row.thresholds)
        threshold = least if least == greatest else f"{least} to {greatest}"
        caught = f"{row.caught} of {catches.judged} ({row.caught / catches.judged:.0%})"
        mark = "<- present" if row.is_present else ""
        cells.append((f"{row.false_alarm_rate:.3g}", threshold, caught, mark))
    return cells


def _uncaught_lines(catches: Catches, most_names: int | None = None) -> list[str]:
    lines = []
    for heading, names in (("missed", catches.missed), ("not judged", catches.unjudged)):
        shown = names[:most_names]
        rest = f", and {len(names) - len(shown)} more in the report" if shown != names else ""
        if names:
            lines.append(f"Bad parts {heading}: {', '.join(shown)}{rest}.")
    return lines


def _paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines)


def inspection_page(
    findings: Sequence[Finding], summary: Sequence[str], catches: Catches | None = None
) -> str:
    """Return an HTML page that links to the overlays, which must lie beside it.

    After the lines of the summary come the known bad parts, if there are any; then the images that
    were skipped; then the rest, worst first.
    """
    body = _paragraphs(summary)
    if catches is not None:
        thresholds = table(_catch_cells(catches)) if catches.rows else ""
        body += "<h2>Known bad parts</h2>" + thresholds + _paragraphs(_uncaught_lines(catches))
    skipped = [(finding.name, finding.error) for finding in findings if not finding.verdict]
    if skipped:
        body += "<h2>Not inspected</h2>" + table([("file", "reason"), *skipped])
    for heading, verdict in (("Defective", "yes"), ("Clean", "no")):
        group = [finding for finding in findings if finding.verdict == verdict]
        if group:
            group.sort(key=_severity, reverse=True)
            body += f"<h2>{heading}</h2>" + "".join(map(_linked_overlay, group))
    return document(_PAGE_TITLE, body)


def _severity(finding: Finding) -> float:
    return float(finding.score) / max(float(finding.threshold), _LEAST_THRESHOLD)


def _linked_overlay(finding: Finding) -> str:
    link = quote(os.fsencode(f"./{overlay_name(finding.name)}"))
    return (
        f'<figure style="width:270px"><a href="{link}">'
        f'<img src="{link}" alt="" loading="lazy" style="max-height:400px"></a>'
        f"<figcaption><b>{escape(finding.name)}</b><br>"
        f"score {finding.score}, threshold {finding.threshold}</figcaption></figure>\n"
    )
