"""Gimel'farb's experiments on 128x128 samples: D29's strongest families, and D101's schemes."""

import itertools
import statistics
from dataclasses import replace
from typing import Any

from torch import Tensor

import texmgrf
from benchmarks.common import header, row, source, timed
from texmgrf.report.scores import patch_distance

PAPER = [(1, 0), (0, 1), (-1, 1), (1, 1), (2, 0), (-2, 1), (2, 1), (0, 2)]
MEASURES, SEEDS = ("relative_energy", "chi_square"), 4
SCHEMES = {
    "thresholded, k = 3": ["selectors=[thresholded]"],
    "thresholded, 63 strongest": [
        "selectors=[thresholded]",
        "selectors.thresholded.deviations=0",
        "selectors.thresholded.per_round=63",
    ],
    "empirical, 1 a step": ["selectors=[empirical]"],
    "empirical, 2 a step": [
        "selectors=[empirical]",
        "selectors.empirical.rounds=10",
        "selectors.empirical.per_round=2",
    ],
    "analytical": ["selectors=[analytical]", "selectors.analytical.per_round=20"],
    "combined, 15 + 7": ["selectors=[combined]"],
}


def trial(sample: Tensor, recipe: Any, seed: int) -> tuple[int, float, float]:
    """The number of families, the seconds to learn them, and the synthesis's distance."""
    model, seconds = timed(texmgrf.fit, sample, recipe, seed=seed)
    made = texmgrf.synthesize(model, (128, 128), seed=seed)
    return len(model.field.features), seconds, patch_distance(sample, made)


def main() -> None:
    header("D29 map", "Eight strongest (x, y)", "Ranks of the paper's eight")
    for family, measure in itertools.product(("cooccurrence", "gld"), MEASURES):
        image = source("D29")[:, :128, :128]
        half = texmgrf.interaction_map(image, family=family, measure=measure).flatten()[3281:]
        places = (half.argsort(descending=True) + 3281).tolist()
        ranked = [(place % 81 - 40, place // 81 - 40) for place in places]
        listed = " ".join(f"({x},{y})" for x, y in ranked[:8])
        row(f"{family}, {measure}", listed, " ".join(str(ranked.index(o) + 1) for o in PAPER))
    header("D101 scheme", "Measure", "Families", "Seconds", "Patch distance")
    sample = source("D101")[:, :128, :128]
    texmgrf.fit(sample, texmgrf.load_recipe("pairwise", "recipe.steps=1"))  # loads the kernels
    for (label, overrides), measure in itertools.product(SCHEMES.items(), MEASURES):
        recipe = texmgrf.load_recipe("pairwise", *overrides, f"recipe.distance={measure}")
        assert isinstance(recipe, texmgrf.Recipe)
        selectors = [
            replace(selector, measure=measure) if hasattr(selector, "measure") else selector
            for selector in recipe.selectors
        ]
        recipe = replace(recipe, selectors=selectors)
        runs = [trial(sample, recipe, seed) for seed in range(SEEDS)]
        families, seconds, distance = map(statistics.mean, zip(*runs, strict=True))
        row(label, measure, f"{families:.0f}", f"{seconds:.1f}", f"{distance:.3f}")


if __name__ == "__main__":
    main()
