"""Which fields keep their texture under plain Gibbs sweeps, and which give it from noise.

With no arguments, this compares the recipes on embedded textures, from a piece of each. Given
textures or files, it tries the recipe `sampling` on them, from noise too. The last states are
saved in outputs/stability.png.
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

import texmgrf
from benchmarks.common import header, row, sheet, source
from texmgrf.io.examples import Examples
from texmgrf.learning.history import History
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.report.plain_chains import plain_chains
from texmgrf.tasks.fitting import learn

TEXTURES = ("cane", "brick", "gravel")
# Each recipe is tried as it is, and with this calibration.
OTHER_CALIBRATIONS = {
    "default": "pseudolikelihood_whole",
    "restoration": "pseudolikelihood_quick",
    "paper": "persistent",
    "pairwise": "persistent",
}
# These are fitted after the field, and take longer than it does.
SKIPPED_PARTS = [f"parts.{name}=false" for name in ("mixture", "patch_denoiser", "surface")]
SWEEPS = 200
SIDE = 192  # no recipe learns on chains of this size
NEAR = 2  # the longest offsets, in pixels, of the two measures of correlation
FAR = 16
OUTPUT = Path("outputs", "stability.png")
MEASURES = ("Contrast", "Tone", "Levels", "Near", "Far")


class Drift(NamedTuple):
    """How states differ from those that their chains started at."""

    contrast: float  # the ratio of the tones' deviations
    tone: float  # the shift of their mean, in units of the first deviation
    levels: float  # the total variation distance of the histograms
    near: float  # the root mean square change of the autocorrelations at short offsets
    far: float  # and at long ones

    @property
    def holds(self) -> bool:
        """Whether the texture is still there. A blank image fails, and so does a shuffled one."""
        has_tones = 0.8 < self.contrast < 1.25 and self.tone < 0.25
        return has_tones and max(self.levels, self.near, self.far) < 0.15

    def cells(self) -> list[str]:
        return [f"{value:.2f}" for value in self]


def correlations(tones: Tensor) -> Tensor:
    """The autocorrelations of (B, H, W) tones, at all offsets up to `FAR` from the center."""
    padded_size = [side + FAR for side in tones.shape[1:]]

    def product_sums(values: Tensor) -> Tensor:
        power = torch.fft.rfft2(values, padded_size).abs().square().sum(0)
        sums = torch.fft.irfft2(power, padded_size).roll((FAR, FAR), (0, 1))
        return sums[: 2 * FAR + 1, : 2 * FAR + 1]

    covariances = product_sums(tones - tones.mean()) / product_sums(torch.ones_like(tones))
    return covariances / covariances[FAR, FAR].clamp(min=1e-9)


def drift(quantizer: Quantizer, start: Tensor, end: Tensor) -> Drift:
    """Compare two (B, H, W) states, with the chains of each pooled."""
    before, after = (quantizer.decode(state).mean(1) for state in (start, end))
    counts_before, counts_after = (
        state.flatten().bincount(minlength=quantizer.levels) for state in (start, end)
    )
    errors = (correlations(after) - correlations(before)).square()
    steps = torch.arange(-FAR, FAR + 1).abs()
    offsets = torch.maximum(steps[:, None], steps)
    return Drift(
        contrast=float(after.std() / before.std()),
        tone=float((after.mean() - before.mean()).abs() / before.std()),
        levels=float((counts_after - counts_before).abs().sum() / (2 * start.numel())),
        near=float(errors[(offsets > 0) & (offsets <= NEAR)].mean().sqrt()),
        far=float(errors[offsets > NEAR].mean().sqrt()),
    )


def pieces(image: Tensor, side: int) -> Tensor:
    """Cut the image's top left square of `SIDE` pixels into (B, C, side, side) pieces."""
    squares = image[:, :SIDE, :SIDE].unfold(1, side, side).unfold(2, side, side)
    return squares.flatten(1, 2).transpose(0, 1)


def swept(
    field: texmgrf.MGRF, quantizer: Quantizer, images: Tensor, seed: int
) -> tuple[Drift, Tensor]:
    """The drift of chains that start at the (B, C, H, W) images, and the first's last picture."""
    start = quantizer.encode(images)
    end = texmgrf.gibbs(field, start, SWEEPS, seed=seed)
    return drift(quantizer, start, end), quantizer.decode(end)[0]


def fields(name: str, image: Tensor) -> Iterator[tuple[str, tuple[Drift, Tensor]]]:
    """Sweep each field of a recipe, and yield its label with the result."""
    history = History()
    start = pieces(image, SIDE)

    def fitted(*overrides: str) -> texmgrf.TextureModel:
        recipe = texmgrf.load_recipe(name, *SKIPPED_PARTS, *overrides)
        history.lessons.clear()  # a second fit then finds its rounds done, and only calibrates
        return learn(Examples(image), recipe, seed=0, history=history, progress=False)

    model = fitted()
    yield f"`{name}`", swept(model.field, model.quantizer, start, seed=0)
    other = f"calibration={OTHER_CALIBRATIONS[name]}"
    model = fitted(other)
    yield f"`{name}`, `{other}`", swept(model.field, model.quantizer, start, seed=0)


def compare_recipes() -> list[list[Tensor]]:
    """Print each field's worst measures over the textures, and return rows of pictures."""
    header("Field", "Holds on", *MEASURES)
    images = [source(name) for name in TEXTURES]
    pictures = [[image[:, :SIDE, :SIDE] for image in images]]
    for name in OTHER_CALIBRATIONS:
        results = [dict(fields(name, image)) for image in images]
        for label in results[0]:
            drifts, states = zip(*(result[label] for result in results), strict=True)
            held = [texture for texture, x in zip(TEXTURES, drifts, strict=True) if x.holds]
            row(label, ", ".join(held) or "none", *worst(drifts).cells())
            pictures.append(list(states))
    return pictures


def worst(drifts: Sequence[Drift]) -> Drift:
    contrasts, *errors = zip(*drifts, strict=True)
    contrast = max(contrasts, key=lambda ratio: abs(ratio - 1))
    return Drift(contrast, *map(max, errors))


def try_sampling(names: Sequence[str]) -> list[list[Tensor]]:
    """Print the distances that a report of `sampling` shows, and return rows of its pictures."""
    header("Texture", "The piece itself", "From the piece", "From noise")
    rows = []
    for name in names:
        image = source(name)
        layer = texmgrf.fit(image, "sampling").require(Fields).layers[0]
        pictures, distances = plain_chains(
            layer, image, torch.ones_like(image[0], dtype=torch.bool)
        )
        row(name, *(f"{distance:.2f}" for distance in distances))
        rows.append(list(pictures))
    return rows


def main() -> None:
    names = sys.argv[1:]
    pictures = try_sampling(names) if names else compare_recipes()
    OUTPUT.parent.mkdir(exist_ok=True)
    texmgrf.write_image(sheet(pictures), OUTPUT)


if __name__ == "__main__":
    main()
