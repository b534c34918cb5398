"""Draw a picture for each job of docs/labels.md. All sources are drawn, so no file is needed.

python -m benchmarks.label_pictures [NAME...]     # writes docs/images/labels_NAME.png
"""

import functools
import io
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

import texmgrf
from benchmarks.gallery import DOCS
from benchmarks.labels import cube
from texmgrf.cli.samples import SANDSTONE_PALETTE, sandstone, scanned_sandstone
from texmgrf.support.randomness import Random

COLORS = np.array(list(SANDSTONE_PALETTE.values())) / 255
PORE = 0
SIDE = 160  # of an image that is shown
PANEL_INCHES = 1.9
PALETTE_ENTRIES = 48
SLICE = sandstone((256, 256), Random(0))  # that of `texmgrf samples`


@functools.cache
def sandstone_model() -> texmgrf.TextureModel:
    return texmgrf.fit(SLICE, "labels")


def blobs(sides: tuple[int, ...], blur: float | tuple[float, ...], seed: int = 0) -> np.ndarray:
    """Three tenths of the label 0, in blurred noise."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=sides), blur)
    return (noise > np.quantile(noise, 0.3)).astype(np.uint8)


def layered_scan() -> np.ndarray:
    return blobs((64, 64, 64), (1.2, 2.5, 6))


def in_oblique_view(volume: np.ndarray) -> np.ndarray:
    """The colors of a cube whose first slice is in front."""
    channels = torch.from_numpy(COLORS[volume]).float().unbind(-1)
    return torch.stack([cube(channel) for channel in channels], -1).numpy()


def row_of(panels: Mapping[str, np.ndarray], spare: int = 0) -> Figure:
    """Show labels in their colors and floats as they are, and leave some axes to spare."""
    count = len(panels) + spare
    figure = Figure(figsize=(PANEL_INCHES * count, PANEL_INCHES + 0.25), layout="constrained")
    for axes, (title, panel) in zip(figure.subplots(1, count), panels.items(), strict=False):
        shown = panel if panel.dtype.kind == "f" else COLORS[panel]
        axes.imshow(shown, "gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(title, fontsize=9)
        axes.axis("off")
    return figure


def made(model: texmgrf.TextureModel, *size: int, **options: Any) -> np.ndarray:
    return texmgrf.synthesize_labels(model, size or (SIDE, SIDE), **options).numpy()


def arrow(axes: Axes, name: str, start: tuple[float, float], end: tuple[float, float]) -> None:
    """Draw an axis with its name at its head. Places are shares of the panel, from bottom left."""
    style = {"arrowstyle": "<|-", "color": "black", "shrinkB": 0}
    axes.annotate(name, start, end, "axes fraction", arrowprops=style, ha="center", va="center")


def planes() -> Figure:
    scan = layered_scan()
    cuts = {"xy": scan[0], "xz": scan[:, 0], "yz": scan[:, :, -1]}
    titles = ("xy: volume[z]", "xz: volume[:, y]", "yz: volume[:, :, x]")
    shown = dict(zip(titles, cuts.values(), strict=True))
    figure = row_of({"A volume": in_oblique_view(scan), **shown})
    volume, *others = figure.axes
    arrow(volume, "x", (0, -0.06), (0.5, -0.06))
    arrow(volume, "y", (-0.06, 0.66), (-0.06, 0.16))
    arrow(volume, "z", (-0.06, 0.7), (0.22, 0.98))
    for axes, (across, down) in zip(others, map(tuple, cuts), strict=True):
        arrow(axes, across, (0, -0.06), (0.5, -0.06))
        arrow(axes, down, (-0.06, 1), (-0.06, 0.5))
    return figure


def scan() -> Figure:
    source = layered_scan()
    volumes = {
        "A scan": source,
        "Learned as a scan": made(texmgrf.fit(source, "labels"), *source.shape),
        "Learned as separate slices": made(texmgrf.fit(list(source[::8]), "labels"), *source.shape),
    }
    return row_of({title: in_oblique_view(volume) for title, volume in volumes.items()})


def fractions() -> Figure:
    porosities = (0.15, 0.2, 0.25, 0.3, 0.35, 0.4)
    volumes = [made(sandstone_model(), 64, 64, 64, fractions={PORE: x}) for x in porosities]
    flows = [np.mean(texmgrf.measure_labels(x)["diffusivity"][PORE]) for x in volumes]
    shown = {f"Porosity {porosities[x]}": in_oblique_view(volumes[x]) for x in (0, 2, 5)}
    figure = row_of(shown, spare=1)
    curve = figure.axes[-1]
    curve.plot(porosities, flows, "o-", color=COLORS[PORE], markersize=3)
    curve.set_title("Diffusivity by porosity", fontsize=9)
    curve.tick_params(labelsize=8)
    return figure


def trend() -> Figure:
    pores = np.linspace(0.08, 0.45, 4)[:, None]
    soft = np.stack([pores, *np.full((2, *pores.shape), np.nan)])
    panels: dict[str, np.ndarray] = {
        "The source": SLICE[:SIDE, :SIDE],
        "Porosity in four cells": np.tile(pores, len(pores)),
        "The result": made(sandstone_model(), soft=soft),
    }
    return row_of(panels)


def wells() -> Figure:
    source = blobs((256, 256), (2.5, 12))
    model = texmgrf.fit(source, "labels")
    known = np.full((SIDE, SIDE), -1)
    columns = [30, 80, 130]
    known[:, columns] = blobs(known.shape, (2.5, 12), seed=1)[:, columns]
    variants = [made(model, known=known, seed=seed) for seed in range(20)]
    thickened = ndimage.maximum_filter1d(known, 3)
    panels = {
        "Three wells": np.where(thickened[..., None] < 0, 0.95, COLORS[thickened]),
        "One result": variants[0],
        "Another": variants[1],
        "Probability of blue": np.mean(np.equal(variants, PORE), axis=0),
    }
    return row_of(panels)


def coarse() -> Figure:
    truth, gray = scanned_sandstone(Random(1))
    fine = made(sandstone_model(), *truth.shape, coarse=gray)
    middle = len(truth) // 2 + 2
    panels = {
        "A fine slice from elsewhere": SLICE[: len(truth), : len(truth)],
        "A cut of the coarse scan": gray[middle * len(gray) // len(truth)] / 255,
        "The same cut of the result": fine[middle],
        "What was scanned": truth[middle],
    }
    return row_of(panels)


def blend() -> Figure:
    sources = [blobs((256, 256), 1.5), blobs((256, 256), 5, seed=1)]
    models = [texmgrf.fit(source, "labels") for source in sources]
    blends = {
        f"Weights {weights[0]} and {weights[1]}": made(texmgrf.blend(models, weights))
        for weights in ([0.7, 0.3], [0.3, 0.7])
    }
    first, second = (source[:SIDE, :SIDE] for source in sources)
    return row_of({"One source": first, **blends, "The other": second})


def save(figure: Figure, name: str) -> None:
    """Write a PNG with a small palette, which is a fraction of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    image = Image.open(buffer).convert("RGB").quantize(PALETTE_ENTRIES, Image.Quantize.MAXCOVERAGE)
    image.save(DOCS / "images" / f"labels_{name}.png", optimize=True)


if __name__ == "__main__":
    jobs = (planes, scan, fractions, trend, wells, coarse, blend)
    pictures = {job.__name__: job for job in jobs}
    if not set(sys.argv[1:]) <= pictures.keys():
        sys.exit(f"{__doc__}\nThe names are {', '.join(pictures)}.")
    for name in sys.argv[1:] or pictures:
        save(pictures[name](), name)
