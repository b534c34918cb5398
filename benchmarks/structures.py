"""Gimel'farb's experiments on 128x128 samples: D29's strongest families, and D101's schemes."""

import itertools
import statistics
from dataclasses import replace
from typing import Any

from torch import Tensor

import texmgrf
from benchmarks.common import header, row, source, timed
from texmgrf.learning import Selector
from texmgrf.report.scores import patch_distance

PAPER = [(1, 0), (0, 1), (-1, 1), (1, 1), (2, 0), (-2, 1), (2, 1), (0, 2)]
MEASURES = ("relative_energy", "chi_square")
SEEDS = 4
RADIUS = 40  # of the interaction map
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


def trial(sample: Tensor, recipe: texmgrf.Recipe, seed: int) -> tuple[int, float, float]:
    """The number of families, the seconds to learn them, and the synthesis's distance."""
    model, seconds = timed(texmgrf.fit, sample, recipe, seed=seed)
    made = texmgrf.synthesize(model, (128, 128), seed=seed)
    return len(model.field.features), seconds, patch_distance(sample, made)


def ranked_offsets(image: Tensor, family: str, measure: str) -> list[tuple[int, int]]:
    """The (x, y) offsets of one half of the symmetric interaction map, the strongest first."""
    strengths = texmgrf.interaction_map(image, family=family, measure=measure, radius=RADIUS)
    side = len(strengths)
    after_center = side**2 // 2 + 1
    places = strengths.flatten()[after_center:].argsort(descending=True) + after_center
    return [(place % side - RADIUS, place // side - RADIUS) for place in places.tolist()]


def with_measure(selector: Selector, measure: str) -> Selector:
    """The selector with this `measure`, if it is of a kind that has one."""
    changes: dict[str, Any] = {"measure": measure}
    return replace(selector, **changes) if hasattr(selector, "measure") else selector


def main() -> None:
    header("D29 map", "Eight strongest (x, y)", "Ranks of the paper's eight")
    for family, measure in itertools.product(("cooccurrence", "gld"), MEASURES):
        ranked = ranked_offsets(source("D29")[:, :128, :128], family, measure)
        listed = " ".join(f"({x},{y})" for x, y in ranked[:8])
        ranks = " ".join(str(ranked.index(offset) + 1) for offset in PAPER)
        row(f"{family}, {measure}", listed, ranks)

    header("D101 scheme", "Measure", "Families", "Seconds", "Patch distance")
    sample = source("D101")[:, :128, :128]
    texmgrf.fit(sample, texmgrf.load_recipe("pairwise", "recipe.steps=1"))  # loads the kernels
    for (label, overrides), measure in itertools.product(SCHEMES.items(), MEASURES):
        recipe = texmgrf.load_recipe("pairwise", *overrides, f"recipe.distance={measure}")
        assert isinstance(recipe, texmgrf.Recipe)
        selectors = [with_measure(selector, measure) for selector in recipe.selectors]
        recipe = replace(recipe, selectors=selectors)
        runs = [trial(sample, recipe, seed) for seed in range(SEEDS)]
        families, seconds, distance = map(statistics.mean, zip(*runs, strict=True))
        row(label, measure, f"{families:.0f}", f"{seconds:.1f}", f"{distance:.3f}")


if __name__ == "__main__":
    main()
