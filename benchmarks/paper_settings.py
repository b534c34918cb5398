"""The choices that the nested MGRF paper leaves open, each varied alone in `recipe=paper`."""

import statistics
import sys

import texmgrf
from benchmarks.common import header, row, source
from texmgrf.report.scores import patch_distance

TEXTURES = ("D20", "D103")
VARIANTS = (
    "recipe.name=paper",
    "objective=likelihood",
    "objective=softmin",
    "objective=softmin objective.alpha=5",
    "step.adaptation=0.01",
    "step.adaptation=0.3",
    "step=csa",
    "step=ratio",
    "recipe.first_step=0",
    "selectors.jagstar_bp9.radius=10",
    "selectors=[gld,star_bp9]",
    "selectors=[filters]",
    "selectors=[filters] selectors.filters.bins=7",
)


def main() -> None:
    header("Change", *TEXTURES, "Mean")
    for variant in sys.argv[1:] or VARIANTS:
        recipe = texmgrf.load_recipe("paper", *variant.split())
        distances = []
        for name in TEXTURES:
            made = texmgrf.synthesize(texmgrf.fit(source(name), recipe), (128, 128))
            distances.append(patch_distance(source(name), made))
        row(f"`{variant}`", *(f"{d:.3f}" for d in [*distances, statistics.mean(distances)]))


if __name__ == "__main__":
    main()
