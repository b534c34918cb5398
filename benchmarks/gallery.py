"""Write the gallery's gray pictures. Only embedded sources are shown: scans are not ours."""

from pathlib import Path

import torch
from torch import Tensor

import texmgrf
from benchmarks.common import sheet, source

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


def main() -> None:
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
