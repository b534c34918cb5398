"""Gimel'farb's experiments on 128x128 samples: D29's strongest families, and D101's schemes."""

import texmgrf
from benchmarks.common import header, row, source, timed
from texmgrf.report.scores import patch_distance

PAPER = {(1, 0), (0, 1), (-1, 1), (1, 1), (2, 0), (-2, 1), (2, 1), (0, 2)}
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


def main() -> None:
    header("D29 map", "Eight strongest (x, y)", "In the paper's")
    for family in ("cooccurrence", "gld"):
        for measure in ("relative_energy", "chi_square"):
            strengths = texmgrf.interaction_map(
                source("D29")[:, :128, :128], family=family, measure=measure
            )
            places = strengths.flatten()[3281:].topk(8).indices + 3281
            offsets = [(place % 81 - 40, place // 81 - 40) for place in places.tolist()]
            listed = " ".join(f"({x},{y})" for x, y in offsets)
            row(f"{family}, {measure}", listed, len(PAPER & set(offsets)))
    header("D101 scheme", "Families", "Seconds", "Patch distance")
    sample = source("D101")[:, :128, :128]
    texmgrf.fit(sample, texmgrf.load_recipe("pairwise", "recipe.steps=1"))  # loads the kernels
    for label, overrides in SCHEMES.items():
        model, seconds = timed(texmgrf.fit, sample, texmgrf.load_recipe("pairwise", *overrides))
        distance = patch_distance(sample, texmgrf.synthesize(model, (128, 128)))
        row(label, len(model.field.features), f"{seconds:.1f}", f"{distance:.3f}")


if __name__ == "__main__":
    main()
