"""FRAME's running time, and what its annealing, smoothing and filters do for it."""

import statistics

from torch import Tensor

import texmgrf
from benchmarks.common import header, row, source, timed
from texmgrf.io.examples import Examples
from texmgrf.learning.history import History
from texmgrf.ops.resampling import halved
from texmgrf.report.scores import patch_distance
from texmgrf.tasks.fitting import learn

TEXTURES = ("D20", "D29", "D77", "D103")
SIDE = 48  # of the chains
CLOSE = 0.15  # the error at which a round counts as converged
VARIANTS = {
    "none": [],
    "no annealing": ["step.start=1"],
    "no smoothing": ["recipe.smoothing=0"],
    "unbalanced steps": ["recipe.balanced_steps=false"],
    "the thesis's bank": ["selectors.pursuit.bank=frame"],
}
# The errors are compared over a fixed number of steps, so no round may stop early.
FIXED = ["convergence=none", "selectors.pursuit.rounds=6", f"recipe.chain_size={SIDE}"]


def convergence(image: Tensor, overrides: list[str]) -> tuple[float, float, float]:
    """A round's steps until its error is `CLOSE`; the last error; the synthesis's distance."""
    recipe = texmgrf.load_recipe("frame", *FIXED, *overrides)
    history = History()
    model = learn(Examples(image), recipe, seed=0, history=history, progress=False)
    steps = [float((done.errors.cummin(0).values > CLOSE).sum()) for done in history.rounds]
    distance = patch_distance(image, texmgrf.synthesize(model, (128, 128)))
    last_error = float(history.rounds[-1].errors[-10:].mean())
    return statistics.mean(steps), last_error, distance


def main() -> None:
    header("Recipe", "Filters", "Side", "Seconds")
    for name in ("frame", "frame_thesis"):
        texmgrf.fit(source("D77")[:, :32, :32], texmgrf.load_recipe(name, "recipe.steps=1"))
        for filters, side in ((4, 32), (8, 128)):
            image = source("D77")[:, :side, :side]
            recipe = texmgrf.load_recipe(
                name, f"selectors.pursuit.rounds={filters}", f"recipe.chain_size={side}"
            )
            _, seconds = timed(texmgrf.fit, image, recipe)
            row(f"`{name}`", filters, side, f"{seconds:.1f}")

    header("Change", f"Steps to an error of {CLOSE}", "Last error", "Patch distance")
    images = [halved(source(name)[None], periodic=False)[0] for name in TEXTURES]
    for label, overrides in VARIANTS.items():
        columns = zip(*(convergence(image, overrides) for image in images), strict=True)
        steps, error, distance = map(statistics.mean, columns)
        row(label, f"{steps:.0f}", f"{error:.2f}", f"{distance:.2f}")


if __name__ == "__main__":
    main()
