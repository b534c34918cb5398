"""Time and peak memory of `recipe=paper` on a 256x256 image, once the kernels are compiled."""

import statistics

import texmgrf
from benchmarks.common import header, in_new_process, row, source, timed

WARM_UP = ["selectors=[curvature]", "recipe.steps=1"]  # loads the kernels, and caches no candidate


def learn(selectors: str, seed: int) -> float:
    image = source("D101")
    recipe = texmgrf.load_recipe("paper", f"selectors={selectors}")
    texmgrf.fit(image, texmgrf.load_recipe("paper", *WARM_UP))
    return timed(texmgrf.fit, image, recipe, seed=seed)[1]


if __name__ == "__main__":
    header("Selectors", "Seconds", "Peak GB")
    for selectors, repeats in [("[gld,jagstar_bp9]", 5), ("[gld,filters]", 1)]:
        runs = [in_new_process(learn, selectors, seed) for seed in range(repeats)]
        seconds, peak = map(statistics.median, zip(*runs, strict=True))
        row(f"`{selectors}`", f"{seconds:.1f}", f"{peak:.2f}")
