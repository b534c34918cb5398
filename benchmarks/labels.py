"""Images and volumes of labels: their errors, times and memory, and the manual's picture.

python -m benchmarks.labels errors FILE...       # for each segmented image, over three seeds
python -m benchmarks.labels volumes FILE         # from one image, or from a stack's slices
python -m benchmarks.labels costs FILE           # of soft data, and of ten times the voxels
python -m benchmarks.labels picture FILE...      # writes docs/images/labels.png
"""

import statistics
import sys
from collections.abc import Sequence
from pathlib import Path

import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import header, in_new_process, row, timed
from texmgrf.labels.files.matching import given_levels
from texmgrf.labels.files.slices import LabelExamples
from texmgrf.labels.report.comparison import LabelComparison

SEEDS = range(3)
VOLUME_SIDES = (128, 256)
COST_SIDES = (96, 208)  # the second cube has ten times the voxels
COARSENING = 4
PICTURE_SIDE = 256
GAP = 8
FACE_SHADES = {"top": 1.0, "front": 0.85, "right": 0.65}


def errors(paths: Sequence[str]) -> None:
    texmgrf.synthesize_labels(texmgrf.fit(paths[0], "labels"))  # which loads the kernels
    header("Image", "Labels", "Fractions", "Two-point", "Lineal path", "Connectivity", "Seconds")
    for path in paths:
        source = LabelExamples(path)
        levels = source.legend.levels
        runs = []
        for seed in SEEDS:
            model, learning = timed(texmgrf.fit, path, "labels", seed=seed)
            made, synthesis = timed(texmgrf.synthesize_labels, model, seed=seed)
            state = given_levels(made, source.legend, "result")
            found = LabelComparison.of(source.by_plane, state, levels).errors()
            runs.append([*found.values(), learning + synthesis])
        *means, seconds = (statistics.mean(column) for column in zip(*runs, strict=True))
        row(Path(path).stem, levels, *(f"{mean:.4f}" for mean in means), f"{seconds:.1f}")


def volume_seconds(path: str, side: int) -> tuple[float, float]:
    model, learning = timed(texmgrf.fit, path, "labels")
    return learning, timed(texmgrf.synthesize_labels, model, (side,) * 3)[1]


def volumes(paths: Sequence[str]) -> None:
    header("Source", "Side", "Learning, s", "Synthesis, s", "Peak, GB")
    for path in paths:
        for side in VOLUME_SIDES:
            seconds, peak = in_new_process(volume_seconds, path, side)
            row(Path(path).stem, side, *(f"{part:.1f}" for part in seconds), f"{peak:.2f}")


def soft_data(model: texmgrf.TextureModel, levels: Tensor) -> dict[str, Tensor | None]:
    """Soft data of each kind, as a volume of the model's own has them."""
    one_hot = torch.stack([levels == level for level in range(model.field.levels)]).float()
    scan = fn.avg_pool3d(one_hot, COARSENING)
    smooth = fn.interpolate(fn.avg_pool3d(scan, 2)[None], levels.shape, mode="trilinear")[0]
    return {
        "Nothing": None,
        "A trend": fn.adaptive_avg_pool3d(scan, (4, 1, 1)),
        "A coarse scan": scan,
        "A map of probabilities": smooth.lerp(scan.mean((1, 2, 3), keepdim=True), 0.2),
    }


def costs(paths: Sequence[str]) -> None:
    """Soft data may take 1.5 times as long as a free volume, and the larger volume 12 times."""
    for path in paths:
        source = LabelExamples(path)
        model = texmgrf.fit(path, "labels")
        small, large = ((side,) * 3 for side in COST_SIDES)
        free = texmgrf.synthesize_labels(model, small)  # which also loads the kernels
        by_kind = soft_data(model, given_levels(free, source.legend, "result"))
        seconds = {
            kind: timed(texmgrf.synthesize_labels, model, small, soft=soft)[1]
            for kind, soft in by_kind.items()
        }
        header(Path(path).stem, "Side", "Seconds", "Over the free volume", "Over the smaller one")
        for kind, own in seconds.items():
            row(kind, small[0], f"{own:.1f}", f"{own / seconds['Nothing']:.2f}", "")

        of_large = {}
        for kind in ("Nothing", "A trend"):
            _, own = timed(texmgrf.synthesize_labels, model, large, soft=by_kind[kind])
            of_large[kind] = own
            ratios = (own / of_large["Nothing"], own / seconds[kind])
            row(kind, large[0], f"{own:.1f}", *(f"{ratio:.2f}" for ratio in ratios))


def cube(volume: Tensor) -> Tensor:
    """Three faces of (n, n, n) tones in an oblique view, as (3n/2, 3n/2) on white."""
    side = len(volume)
    depth = side // 2
    view = torch.ones(side + depth, side + depth)
    for step in reversed(range(depth)):
        layer = volume[2 * step]
        top = depth - step
        view[top, step : step + side] = layer[0] * FACE_SHADES["top"]
        view[top : top + side, step + side - 1] = layer[:, -1] * FACE_SHADES["right"]
    view[depth:, :side] = volume[0] * FACE_SHADES["front"]
    return view


def picture(paths: Sequence[str]) -> None:
    """An image from each file, and then a volume from the last one."""
    panels = []
    for path in paths:
        model = texmgrf.fit(path, "labels")
        labels = texmgrf.synthesize_labels(model, (PICTURE_SIDE, PICTURE_SIDE))
        panels.append(labels / labels.max())
    volume = texmgrf.synthesize_labels(model, (PICTURE_SIDE * 2 // 3,) * 3)
    panels.append(cube(0.15 + 0.75 * volume / volume.max()))

    sheet = Image.new("L", ((PICTURE_SIDE + GAP) * len(panels) - GAP, PICTURE_SIDE), "white")
    for index, panel in enumerate(panels):
        pixels = (255 * panel).round().byte().numpy()
        sheet.paste(Image.fromarray(pixels), (index * (PICTURE_SIDE + GAP), 0))
    sheet.save("docs/images/labels.png", optimize=True)


if __name__ == "__main__":
    jobs = {"errors": errors, "volumes": volumes, "costs": costs, "picture": picture}
    if len(sys.argv) < 3 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]](sys.argv[2:])
