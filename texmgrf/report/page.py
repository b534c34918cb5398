"""The report of a training run: one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure
from torch import Tensor

from texmgrf.images.writing import as_picture, encode
from texmgrf.learning.history import Round
from texmgrf.model import TextureModel
from texmgrf.parts.fields import Fields
from texmgrf.report import figures
from texmgrf.tasks.structure import interaction_map

_MOST_SIDE = 512
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1150px; margin: 2em auto; padding: 0 1em;
       color: #222; background: #fff; overflow-wrap: anywhere }
h2 { font-size: 1.15em; margin-top: 1.8em; border-bottom: 1px solid #ddd }
figure { display: inline-block; margin: 0 .8em .8em 0; vertical-align: top; max-width: 100% }
figcaption { font-size: .8em; color: #555 }
img { max-width: 100%; display: block }
pre { background: #f4f4f4; padding: .7em; white-space: pre-wrap }
td, th { text-align: left; padding: .1em 1.2em .1em 0; font-size: .9em; overflow-wrap: normal }
"""


def _embedded(png: bytes, caption: str) -> str:
    source, text = f"data:image/png;base64,{base64.b64encode(png).decode()}", escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def picture(image: Tensor, caption: str, most: int = _MOST_SIDE) -> str:
    if max(image.shape[1:]) > most:
        caption += " (top left part)"
    return _embedded(encode(as_picture(image[:, :most, :most]), "PNG"), caption)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def plot(figure: Figure, caption: str) -> str:
    return _embedded(png(figure), caption)


def table(rows: Sequence[Sequence[Any]]) -> str:
    """The first row is the header."""
    lines = [
        "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * (len(rows) - 1), rows, strict=True)
    ]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _field_sections(fields: Fields, rounds: Sequence[Round]) -> dict[str, str]:
    layer = fields.layers[0]
    decoded = ((fields.all_layers[r.layer].quantizer.decode(r.sample), r) for r in rounds)
    samples = [picture(image, f"layer {r.layer}: {r.features}") for image, r in decoded]
    last = [r.sample for r in rounds if r.layer == 0][-1]
    return {
        "The sample after each nesting round, with its number of features": "".join(samples),
        "Chosen cliques": plot(figures.cliques(layer.field.features), "First layer, in pixels."),
        "Histogram fit": plot(figures.histogram_fit(layer, last), "In the last round's sample."),
        "Potentials": plot(figures.potentials(layer), "By bin; low is likely."),
        "Convergence": plot(figures.convergence(rounds), "The distance to the target histograms."),
        "Features": f"<details><summary>Table</summary>{table(fields.feature_rows())}</details>",
    }


def training_report(
    title: str,
    command: str,
    images: tuple[Tensor, Tensor, Tensor],
    known: Tensor,
    model: TextureModel,
    rounds: Sequence[Round],
    metrics: Mapping[str, Any],
) -> str:
    """`images` are the source, a synthesis and a tileable one, each (C, H, W).

    `known` is the (H, W) mask of the source's usable pixels.
    """
    (source, made, tile), fields = images, model.named.get("fields")
    numbers = [(k, f"{v:.4g}" if isinstance(v, float) else v) for k, v in metrics.items()]
    sections = {
        "Source and synthesis": picture(source, "Source") + picture(made, "Synthesis"),
        "Tiled": picture(tile.repeat(1, 2, 2), "A tileable synthesis, two by two", 1024),
        "To repeat this run": f"<pre>{escape(command)}</pre>",
        "Score and time": table([("measure", "value"), *numbers]),
        "Interaction map": plot(
            figures.interaction_map(interaction_map(source, exclude=~known)),
            "Relative energy of the source's co-occurrences, at each offset.",
        ),
        **(_field_sections(fields, rounds) if fields else {"Model": escape(repr(model))}),
    }
    return document(title, "".join(f"<h2>{name}</h2>\n{text}\n" for name, text in sections.items()))


def document(title: str, body: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{body}</body></html>\n"
    )
