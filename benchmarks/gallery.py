"""Write docs/gallery.md and its pictures. Only embedded sources are shown: scans are not ours."""

from pathlib import Path

import torch
from torch import Tensor

import texmgrf
from benchmarks.common import sheet, source

DOCS = Path(__file__).resolve().parents[1] / "docs"
EMBEDDED = ("cane", "weave", "brick", "grass", "gravel")
SUCCESSES, FAILURES = ("D1", "D20", "D101"), ("D66", "D112")
PAGE = f"""# Gallery

`python -m benchmarks.gallery` makes this page, with seed 0 and no setting chosen per texture.
Sources are 256x256 crops. The verdicts are model-labelled.

## Embedded textures

Sources above, `recipe=default` below: {", ".join(EMBEDDED)}. The first two are drawn by
the package; the others are CC0 photographs from scikit-image.
Brick is a failure: its perspective is not stationary, so the joints wander.

![Sources and syntheses](images/embedded.jpg)

## Brodatz textures

Syntheses of {", ".join(SUCCESSES)}. The scans may not be redistributed, so they are not shown.

![Syntheses](images/brodatz.jpg)

## Failures

{", ".join(FAILURES)}: large elements in no regular order. With `recipe=default` (above)
some outlines merge or break off. `recipe=nonparametric` (below) keeps more,
by reusing the source's pixels.

![Failures](images/failures.jpg)

## Restoration

The drawn cane, with a model of its top half: a hole, its fill, noise of sigma 0.2, and `denoise`.

![Restoration](images/restoration.jpg)
"""


def made(names: tuple[str, ...], recipe: str = "default") -> list[Tensor]:
    return [texmgrf.synthesize(texmgrf.fit(source(name), recipe)) for name in names]


def restored() -> list[Tensor]:
    top, bottom = texmgrf.load_texture("cane").chunk(2, 1)
    model, truth = texmgrf.fit(top, "restoration"), bottom[..., :192]
    hole = torch.nn.functional.pad(torch.ones(80, 80, dtype=torch.bool), (56,) * 4)
    noisy = truth + 0.2 * torch.randn(truth.shape, generator=torch.Generator().manual_seed(0))
    filled = texmgrf.inpaint(truth * ~hole, hole, model)
    return [truth * ~hole, filled, noisy, texmgrf.denoise(noisy, model)]


def main() -> None:
    pictures = {
        "embedded": [[source(name) for name in EMBEDDED], made(EMBEDDED)],
        "brodatz": [made(SUCCESSES)],
        "failures": [made(FAILURES), made(FAILURES, "nonparametric")],
        "restoration": [restored()],
    }
    for name, rows in pictures.items():
        texmgrf.write_image(sheet(rows)[:1], DOCS / "images" / f"{name}.jpg")
    (DOCS / "gallery.md").write_text(PAGE)


if __name__ == "__main__":
    main()
