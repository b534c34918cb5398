"""Estimated orders beside Sinha and Gupta's; time, memory, and how much is copied."""

import torch
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import header, in_new_process, row, source, timed

PUBLISHED = {
    "D104": 12,
    "D9": 9,
    "D4": 10,
    "D93": 9,
    "D97": 16,
    "D53": 17,
    "D55": 14,
    "D80": 14,
    "D82": 12,
}


def copied_share(made: Tensor, name: str, side: int) -> float:
    """The share of patches under a third as far from the source as an unseen one typically is."""
    originals = fn.unfold(source(name)[None] - 0.5, side)[0].T

    def nearest(image: Tensor) -> Tensor:
        patches = fn.unfold(image[None] - 0.5, side, stride=16)[0].T
        return torch.cdist(patches, originals).amin(1)

    unseen = texmgrf.load_texture(name)[:, 320:576, 320:576]
    is_copied = nearest(made) < nearest(unseen).median() / 3
    return float(is_copied.float().mean())


def seconds() -> tuple[float, float]:
    model = texmgrf.fit(source("D66"), "nonparametric")
    texmgrf.synthesize(model, (8, 8), True)  # loads the kernel
    _, estimating = timed(texmgrf.estimate_order, source("D66")[:, :192, :192])
    _, synthesizing = timed(texmgrf.synthesize, model)
    return estimating, synthesizing


def main() -> None:
    header("", *PUBLISHED)
    row("Published", *PUBLISHED.values())
    row("Ours", *(texmgrf.estimate_order(source(n)[:, :128, :128]).order for n in PUBLISHED))
    header("Estimation, s", "Synthesis, s", "Peak GB")
    times, peak = in_new_process(seconds)
    row(*(f"{t:.1f}" for t in times), f"{peak:.2f}")
    header("Copied", "16x16", "32x32", "64x64")
    for name in ("D66", "D112"):
        for recipe in ("nonparametric", "default"):
            made = texmgrf.synthesize(texmgrf.fit(source(name), recipe))
            shares = [copied_share(made, name, side) for side in (16, 32, 64)]
            row(f"{name}, `{recipe}`", *(f"{share:.0%}" for share in shares))


if __name__ == "__main__":
    main()
