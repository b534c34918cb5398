"""Table 3 of the nested MGRF paper: MSSIM of a 54x54 hole in a 76x76 frame, over 20 frames."""

import numpy as np
import torch
from skimage.metrics import structural_similarity
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import crops, header, row

SIDES = {"D6": 320, "D21": 480, "D53": 320, "D77": 480}
PUBLISHED = {
    "gld": (0.66, 0.90, 0.86, 0.78),
    "gld,combined_bp5": (0.80, 0.87, 0.92, 0.81),
    "gld,conjoined_bp9": (0.77, 0.86, 0.90, 0.80),
    "gld,jagstar_bp9": (0.84, 0.86, 0.91, 0.80),
    "gld,jagstar_bp13": (0.73, 0.90, 0.91, 0.79),
    "gld,filters": (0.77, 0.49, 0.89, 0.58),
}
HOLE = fn.pad(torch.ones(54, 54, dtype=torch.bool), (11,) * 4)
FRAMES = 20


def halves(name: str) -> tuple[Tensor, Tensor]:
    """The top half to learn from, and frames from the bottom half. No antialiasing."""
    scan = fn.interpolate(texmgrf.load_texture(name)[None], SIDES[name], mode="bilinear")[0]
    top, bottom = scan.chunk(2, 1)
    return top, crops(bottom, 76, FRAMES)


def _in_hole(frame: Tensor) -> np.ndarray:
    return frame[0, 11:65, 11:65].double().numpy()


def mssim(
    model: texmgrf.TextureModel, frames: Tensor, estimate: str, start: str, sweeps: int
) -> str:
    """A table's cell with the mean and the deviation of the fills' similarity to the truth."""
    filled = texmgrf.inpaint(frames * ~HOLE, HOLE, model, estimate, start=start, sweeps=sweeps)
    scores = [
        structural_similarity(
            _in_hole(fill),
            _in_hole(truth),
            data_range=1,
            gaussian_weights=True,
            use_sample_covariance=False,
        )
        for fill, truth in zip(filled, frames, strict=True)
    ]
    return f"{np.mean(scores):.3f} ± {np.std(scores):.2f}"


def main() -> None:
    data = [halves(name) for name in SIDES]
    header("Method", *SIDES)
    models = [(texmgrf.fit(top, "restoration"), frames) for top, frames in data]
    for label, estimate, sweeps in [
        ("Kriging alone", "mean", 0),
        ("`restoration`, mean", "mean", 40),
        ("`restoration`, one sample", "sample", 40),
    ]:
        cells = [mssim(model, frames, estimate, "kriging", sweeps) for model, frames in models]
        row(label, *cells)
    for selectors, published in PUBLISHED.items():
        recipe = texmgrf.load_recipe("paper_inpainting", f"selectors=[{selectors}]")
        ours = [
            mssim(texmgrf.fit(top, recipe), frames, "mean", "noise", 120) for top, frames in data
        ]
        cells = [f"{our} ({their:.2f})" for our, their in zip(ours, published, strict=True)]
        row(f"`[{selectors}]`", *cells)


if __name__ == "__main__":
    main()
