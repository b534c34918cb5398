"""What an inspector looks at: overlays, and one page of all parts."""

import math
import os
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple
from urllib.parse import quote

import torch
from matplotlib import colormaps
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.report.page import document, table

_SHOWN_PIXELS = 2**22  # a larger overlay is shrunk, and keeps its peaks


class Finding(NamedTuple):
    """One image's row. Without a verdict, `error` says why."""

    name: str
    verdict: str = ""
    score: Any = ""
    threshold: Any = ""
    pixels: Any = ""
    error: str = ""
    boxes: str = ""
    inspected: Any = ""


def defect_overlay(image: Tensor, scores: Tensor, mask: Tensor, threshold: float) -> Tensor:
    """(3, h, w): the image, colored from half the threshold to twice it, with the mask in cyan."""
    if (step := math.ceil((mask.numel() / _SHOWN_PIXELS) ** 0.5)) > 1:
        image = fn.avg_pool2d(image, step, ceil_mode=True)
        scores, mask = (
            fn.max_pool2d(x[None], step, ceil_mode=True)[0] for x in (scores, mask.byte())
        )
    heat, mask = ((scores / max(threshold, 1e-9) - 0.5) / 1.5).clamp(0, 1), mask.bool()
    colors = (
        torch.from_numpy(colormaps["plasma"](heat.numpy(), bytes=True)[..., :3]).permute(2, 0, 1)
        / 255
    )
    overlay = image.mean(0).expand(3, -1, -1).lerp(colors, (1.5 * heat).clamp(max=0.6))
    outline = fn.max_pool2d(mask[None].float(), 3, 1, 1)[0].bool() & ~mask
    if not outline.any():
        return overlay
    from torchvision.utils import draw_segmentation_masks  # slow to import

    return draw_segmentation_masks(overlay, outline, alpha=1, colors="cyan")


def inspection_page(findings: Sequence[Finding], summary: Sequence[str]) -> str:
    """What was not inspected comes first, then the rest, worst first. Overlays are linked."""
    body = "".join(f"<p>{escape(line)}</p>" for line in summary)
    if skipped := [(x.name, x.error) for x in findings if not x.verdict]:
        body += "<h2>Not inspected</h2>" + table([("file", "reason"), *skipped])
    for heading, verdict in (("Defective", "yes"), ("Clean", "no")):
        group = [x for x in findings if x.verdict == verdict]
        body += f"<h2>{heading}</h2>" * bool(group)
        for x in sorted(group, key=lambda x: -x.score / max(x.threshold, 1e-9)):
            link = quote(os.fsencode(f"./{x.name}.overlay.png"))
            body += (
                f'<figure style="width:270px"><a href="{link}">'
                f'<img src="{link}" alt="" loading="lazy" '
                f'style="max-height:400px"></a><figcaption><b>{escape(x.name)}</b><br>'
                f"score {x.score}, threshold {x.threshold}</figcaption></figure>\n"
            )
    return document("texmgrf: inspection", body)
