"""Experiments of the papers that no other benchmark has.

python -m benchmarks.papers frame    # the FRAME thesis's classification of four simple textures
python -m benchmarks.papers d1       # Gimel'farb's schemes on D1
python -m benchmarks.papers kde      # order estimation against a fast kernel density estimate
"""

import sys

import torch
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import crops, header, row, source, timed
from texmgrf.report.scores import patch_distance


def frame() -> None:
    """Wire, fur, cloth and wicker stand in for the thesis's fence, fur, lines and wicker."""
    header(
        "Shrunk by",
        "The rule, `frame_thesis`",
        "The rule, `frame`",
        '`"conditional"`, `frame_thesis`',
        '`"textons"`',
    )
    for factor in (1, 4):
        scans = [
            fn.avg_pool2d(texmgrf.load_texture(name), factor)
            for name in ("D1", "D93", "D21", "D101")
        ]
        tops = {str(index): scan.chunk(2, 1)[0] for index, scan in enumerate(scans)}
        tests = torch.cat([crops(scan.chunk(2, 1)[1], 32, 100) for scan in scans])
        thesis, ours = (
            texmgrf.Classifier.fit(tops, recipe=x, method="energy")
            for x in ("frame_thesis", "frame")
        )
        scores = [
            thesis.scores(tests),
            ours.scores(tests),
            thesis.scores(tests, method="conditional"),
        ]
        scores.append(texmgrf.Classifier.fit(tops, method="textons").scores(tests))
        row(
            factor,
            *(f"{(x.argmax(1) == torch.arange(400) // 100).float().mean():.1%}" for x in scores),
        )


def d1() -> None:
    sample, many = source("D1")[:, :128, :128], "selectors.analytical.per_round="
    schemes = {
        "Thresholded": ["selectors=[thresholded]"],
        "Empirical, 1 a step (Fig. 6.1)": [
            "selectors=[empirical]",
            "selectors.empirical.rounds=16",
        ],
        "Empirical, 4 a step (Fig. 6.4)": [
            "selectors=[empirical]",
            "selectors.empirical.rounds=4",
            "selectors.empirical.per_round=4",
        ],
        "Analytical (Fig. 6.5)": ["selectors=[analytical]", many + "26"],
        "Combined (Fig. 6.6)": [
            "selectors=[combined]",
            many + "14",
            "selectors.empirical.rounds=8",
        ],
        "Sequential thresholding (Fig. 6.7)": [
            "selectors=[analytical,sequential_threshold]",
            many + "26",
        ],
    }
    header("D1 scheme", "Families", "Patch distance")
    for label, overrides in schemes.items():
        models = [
            texmgrf.fit(sample, texmgrf.load_recipe("pairwise", *overrides), seed=s) for s in (0, 1)
        ]
        distances = [patch_distance(sample, texmgrf.synthesize(x, (128, 128))) for x in models]
        row(label, len(models[0].field.features), f"{sum(distances) / 2:.3f}")


def fast_estimate(image: Tensor, most: int, asked: Tensor) -> Tensor:
    """The curve from only those sites that a neighborhood's principal axes cannot rule out."""
    pixels = ((image[0] - image.min()) / (image.max() - image.min()) * 255).round().double()
    windows = pixels.unfold(0, 2 * most + 1, 1).unfold(1, 2 * most + 1, 1).flatten(0, 1)
    squares = (torch.arange(2 * most + 1) - most).square()
    radii, centers, curve = squares[:, None] + squares, windows[:, most, most], []
    for order in range(1, most + 1):
        points = windows[:, (radii > 0) & (radii <= order**2)]
        width = pixels.std() * (4 / (len(points) * (2 * points.shape[1] + 1))) ** (
            1 / (points.shape[1] + 4)
        )
        leading = points @ torch.linalg.eigh(points[::8].T.cov())[1][:, -16:]
        is_near, total = torch.cdist(leading[asked], leading) < 10 * width, 0.0
        for site, near in zip(asked, is_near, strict=True):
            kernel = (-(points[near] - points[site]).square().sum(1) / (2 * width**2)).exp()
            total += float((kernel[centers[near] == centers[site]].sum() / kernel.sum()).log())
        curve.append(total / len(asked))
    return torch.tensor(curve)


def kde() -> None:
    header("Scan", "Ours, s", "Pruned by principal axes, s", "Largest difference of the curves")
    for name in ("D9", "D104"):
        image = source(name)[:, :72, :72]
        ours, seconds = timed(texmgrf.estimate_order, image, most=12, queries=48**2)
        theirs, their_seconds = timed(fast_estimate, image, 12, torch.arange(48**2))
        row(
            name,
            f"{seconds:.1f}",
            f"{their_seconds:.1f}",
            f"{(ours.curve - theirs).abs().max():.0e}",
        )


if __name__ == "__main__":
    for experiment in sys.argv[1:] or ["frame", "d1", "kde"]:
        {"frame": frame, "d1": d1, "kde": kde}[experiment]()
