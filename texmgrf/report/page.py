"""Build the pieces of an HTML page.

Each function returns HTML. Captions, summaries, headings and cells are plain text, and are escaped.
"""

from collections.abc import Mapping, Sequence
from html import escape

from torch import Tensor

from texmgrf.report.drawing import data_url

SHOWN_SIDE = 512  # of a larger picture, only the top left corner is shown
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1150px; margin: 2em auto; padding: 0 1em;
       color: #222; background: #fff; overflow-wrap: anywhere }
h2 { font-size: 1.15em; margin-top: 1.8em; border-bottom: 1px solid #ddd }
h3 { font-size: 1em }
figure { display: inline-table; margin: 0 .8em .8em 0; vertical-align: top; max-width: 100% }
figcaption { display: table-caption; caption-side: bottom; font-size: .8em; color: #555 }
img, svg { max-width: 100%; height: auto; display: block }
svg { font-size: 11px; image-rendering: pixelated }
summary { cursor: pointer; margin: .4em 0 }
pre { background: #f4f4f4; padding: .7em; white-space: pre-wrap }
td, th { text-align: left; padding: .1em 1.2em .1em 0; font-size: .9em; overflow-wrap: normal }
"""


def figure(html: str, caption: str) -> str:
    """Put a caption under a drawing or an image."""
    return f"<figure>{html}<figcaption>{escape(caption)}</figcaption></figure>"


def picture(image: Tensor, caption: str, most: int = SHOWN_SIDE) -> str:
    """Embed a (C, H, W) image as a figure, cropped to `most` pixels a side."""
    if max(image.shape[1:]) > most:
        caption += " (top left part)"
    address = data_url(image[:, :most, :most])
    return figure(f'<img src="{address}" alt="{escape(caption)}">', caption)


def folded(summary: str, html: str) -> str:
    """Hide some HTML until the reader clicks on its summary."""
    return f"<details><summary>{escape(summary)}</summary>{html}</details>"


def table(rows: Sequence[Sequence[object]]) -> str:
    """Make a table whose first row is the header."""
    header, *body = rows
    lines = [_table_row(header, "th"), *(_table_row(row, "td") for row in body)]
    return "<table>" + "".join(lines) + "</table>"


def _table_row(cells: Sequence[object], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"


def headed(sections: Mapping[str, str], level: int = 2) -> str:
    """Join the HTML of sections, each under its heading."""
    return "".join(
        f"<h{level}>{escape(heading)}</h{level}>\n{html}\n" for heading, html in sections.items()
    )


def document(title: str, body: str) -> str:
    """Make a whole page, with its style, from a title and the HTML of its body."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{body}</body></html>\n"
    )
