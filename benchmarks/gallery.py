"""Write the gallery's gray pictures. Only embedded sources are shown: scans are not ours."""

from pathlib import Path

import torch
from torch import Tensor

import texmgrf
from benchmarks.common import sheet, source
from texmgrf.report.drawing import ORANGE, RED
from texmgrf.tasks.synthesis import synthesis_stages

DOCS = Path(__file__).resolve().parents[1] / "docs"
EMBEDDED = ("cane", "weave", "brick", "grass", "gravel")
SUCCESSES = ("D1", "D20", "D101")
FAILURES = ("D66", "D112")


def made(names: tuple[str, ...], recipe: str = "default") -> list[Tensor]:
    return [texmgrf.synthesize(texmgrf.fit(source(name), recipe)) for name in names]


def restored() -> list[Tensor]:
    """A piece with a hole and its fill, and the piece with noise and after denoising."""
    top, bottom = texmgrf.load_texture("cane").chunk(2, 1)
    model = texmgrf.fit(top, "restoration")
    truth = bottom[..., :192]
    hole = torch.nn.functional.pad(torch.ones(80, 80, dtype=torch.bool), (56,) * 4)
    noisy = truth + 0.2 * torch.randn(truth.shape, generator=torch.Generator().manual_seed(0))
    filled = texmgrf.inpaint(truth * ~hole, hole, model)
    return [truth * ~hole, filled, noisy, texmgrf.denoise(noisy, model)]


def draw_overview() -> None:
    """The README's picture: a source, its learned cliques, the field's sample and the result."""
    from matplotlib.figure import Figure

    image = source("cane")
    model = texmgrf.fit(image)
    stages = synthesis_stages(model, (256, 256), tileable=False, seed=0, most_side=256)
    panels = {
        "The source": image,
        "Its learned cliques": image.lerp(torch.ones_like(image), 0.45),
        "The field's sample": stages[0].image,
        "The result": stages[-1].image,
    }
    figure = Figure(figsize=(10.8, 3.1), layout="constrained")
    all_axes = figure.subplots(1, len(panels))
    for axes, (title, panel) in zip(all_axes, panels.items(), strict=True):
        axes.imshow(panel[0], "gray", vmin=0, vmax=1, extent=(-128, 128, 128, -128))
        axes.set(title=title, xlim=(-128, 128), ylim=(128, -128))
        axes.axis("off")
    pairs = [feature for feature in model.layout_field.features if len(feature.sites) == 2]
    for pair in pairs:
        dy, dx = (model.layout_quantizer.spacing * step for step in pair.offsets[0])
        all_axes[1].plot((-dx, dx), (-dy, dy), color=ORANGE, lw=0.7, marker="o", ms=3, mfc=RED)
    figure.savefig(DOCS / "images" / "overview.jpg", dpi=100)


def main() -> None:
    draw_overview()
    pictures = {
        "embedded": [[source(name) for name in EMBEDDED], made(EMBEDDED)],
        "brodatz": [made(SUCCESSES)],
        "failures": [made(FAILURES), made(FAILURES, "nonparametric")],
        "restoration": [restored()],
    }
    for name, rows in pictures.items():
        texmgrf.write_image(sheet(rows)[:1], DOCS / "images" / f"{name}.jpg")


if __name__ == "__main__":
    main()
