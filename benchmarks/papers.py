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
        truth = torch.arange(400) // 100
        thesis = texmgrf.Classifier.fit(tops, recipe="frame_thesis", method="energy")
        ours = texmgrf.Classifier.fit(tops, recipe="frame", method="energy")
        by_method = [
            thesis.scores(tests),
            ours.scores(tests),
            thesis.scores(tests, method="conditional"),
            texmgrf.Classifier.fit(tops, method="textons").scores(tests),
        ]
        accuracies = [(scores.argmax(1) == truth).float().mean() for scores in by_method]
        row(factor, *(f"{accuracy:.1%}" for accuracy in accuracies))


def d1() -> None:
    sample = source("D1")[:, :128, :128]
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
        "Analytical (Fig. 6.5)": ["selectors=[analytical]", "selectors.analytical.per_round=26"],
        "Combined (Fig. 6.6)": [
            "selectors=[combined]",
            "selectors.analytical.per_round=14",
            "selectors.empirical.rounds=8",
        ],
        "Sequential thresholding (Fig. 6.7)": [
            "selectors=[analytical,sequential_threshold]",
            "selectors.analytical.per_round=26",
        ],
    }
    header("D1 scheme", "Families", "Patch distance")
    for label, overrides in schemes.items():
        recipe = texmgrf.load_recipe("pairwise", *overrides)
        models = [texmgrf.fit(sample, recipe, seed=seed) for seed in (0, 1)]
        distances = [patch_distance(sample, texmgrf.synthesize(x, (128, 128))) for x in models]
        row(label, len(models[0].field.features), f"{sum(distances) / 2:.3f}")


def fast_estimate(image: Tensor, most: int, asked: Tensor) -> Tensor:
    """The curve from only those sites that a neighborhood's principal axes cannot rule out."""
    pixels = ((image[0] - image.min()) / (image.max() - image.min()) * 255).round().double()
    windows = pixels.unfold(0, 2 * most + 1, 1).unfold(1, 2 * most + 1, 1).flatten(0, 1)
    squares = (torch.arange(2 * most + 1) - most).square()
    squared_radii = squares[:, None] + squares
    centers = windows[:, most, most]
    curve = []
    for order in range(1, most + 1):
        points = windows[:, (squared_radii > 0) & (squared_radii <= order**2)]
        count, dimensions = points.shape
        width = pixels.std() * (4 / (count * (2 * dimensions + 1))) ** (1 / (dimensions + 4))
        _, axes = torch.linalg.eigh(points[::8].T.cov())
        leading = points @ axes[:, -16:]
        is_near = torch.cdist(leading[asked], leading) < 10 * width
        total = 0.0
        for site, near in zip(asked, is_near, strict=True):
            squared_distances = (points[near] - points[site]).square().sum(1)
            kernel = (-squared_distances / (2 * width**2)).exp()
            chance = kernel[centers[near] == centers[site]].sum() / kernel.sum()
            total += float(chance.log())
        curve.append(total / len(asked))
    return torch.tensor(curve)


def kde() -> None:
    header("Scan", "Ours, s", "Pruned by principal axes, s", "Largest difference of the curves")
    for name in ("D9", "D104"):
        image = source(name)[:, :72, :72]
        ours, seconds = timed(texmgrf.estimate_order, image, most=12, queries=48**2)
        theirs, their_seconds = timed(fast_estimate, image, 12, torch.arange(48**2))
        difference = (ours.curve - theirs).abs().max()
        row(name, f"{seconds:.1f}", f"{their_seconds:.1f}", f"{difference:.0e}")


if __name__ == "__main__":
    experiments = {"frame": frame, "d1": d1, "kde": kde}
    for experiment in sys.argv[1:] or experiments:
        experiments[experiment]()
