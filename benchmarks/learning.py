"""Time and peak memory of `recipe=paper` on a 256x256 image, once the kernels are compiled."""

import statistics

import texmgrf
from benchmarks.common import header, in_new_process, row, source, timed


def learn(selectors: str, repeats: int) -> float:
    image, recipe = source("D101"), texmgrf.load_recipe("paper", f"selectors={selectors}")
    texmgrf.fit(image, texmgrf.load_recipe("paper", "selectors=[filters]", "recipe.steps=1"))
    return statistics.median(timed(texmgrf.fit, image, recipe, seed=s)[1] for s in range(repeats))


if __name__ == "__main__":
    header("Selectors", "Seconds", "Peak GB")
    for selectors, repeats in [
        ("[gld,jagstar_bp9]", 5),
        ("[gld,filters]", 1),
    ]:
        seconds, peak = in_new_process(learn, selectors, repeats)
        row(f"`{selectors}`", f"{seconds:.1f}", f"{peak:.2f}")
