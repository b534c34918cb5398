"""The pieces of an HTML page."""

from collections.abc import Sequence
from html import escape

from torch import Tensor

from texmgrf.report.drawing import data_url

SHOWN_SIDE = 512  # of a picture; more of it is left out
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1150px; margin: 2em auto; padding: 0 1em;
       color: #222; background: #fff; overflow-wrap: anywhere }
h2 { font-size: 1.15em; margin-top: 1.8em; border-bottom: 1px solid #ddd }
figure { display: inline-table; margin: 0 .8em .8em 0; vertical-align: top; max-width: 100% }
figcaption { display: table-caption; caption-side: bottom; font-size: .8em; color: #555 }
img, svg { max-width: 100%; height: auto; display: block }
svg { font-size: 11px; image-rendering: pixelated }
summary { cursor: pointer; margin: .4em 0 }
pre { background: #f4f4f4; padding: .7em; white-space: pre-wrap }
td, th { text-align: left; padding: .1em 1.2em .1em 0; font-size: .9em; overflow-wrap: normal }
"""


def figure(html: str, caption: str) -> str:
    return f"<figure>{html}<figcaption>{escape(caption)}</figcaption></figure>"


def picture(image: Tensor, caption: str, most: int = SHOWN_SIDE) -> str:
    """A (C, H, W) image, embedded."""
    if max(image.shape[1:]) > most:
        caption += " (top left part)"
    address = data_url(image[:, :most, :most])
    return figure(f'<img src="{address}" alt="{escape(caption)}">', caption)


def folded(summary: str, html: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{html}</details>"


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first row is the header."""
    lines = [
        "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * (len(rows) - 1), rows, strict=True)
    ]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def document(title: str, body: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{body}</body></html>\n"
    )
