"""FRAME's running time, and the effect of annealing and of smoothing on its convergence."""

import statistics

import torch

import texmgrf
from benchmarks.common import header, row, source, timed
from texmgrf.learning.history import History
from texmgrf.report.scores import patch_distance
from texmgrf.tasks.fitting import learn

TEXTURES = ("D21", "D77", "D29")
VARIANTS = {
    "start 32, smoothing 0.75": [],
    "no annealing (start 1)": ["step.start=1"],
    "no smoothing": ["recipe.smoothing=0"],
}


def main() -> None:
    texmgrf.fit(source("D77")[:, :32, :32], texmgrf.load_recipe("frame", "recipe.steps=1"))
    header("Filters", "Side", "Seconds")
    for filters, side in ((4, 32), (8, 128)):
        recipe = texmgrf.load_recipe(
            "frame", f"selectors.pursuit.rounds={filters}", f"recipe.chain_size={side}"
        )
        row(filters, side, f"{timed(texmgrf.fit, source('D77')[:, :side, :side], recipe)[1]:.1f}")
    header("Setting", "Steps in 4 rounds", "Last L1 error", "Patch distance")
    for label, overrides in VARIANTS.items():
        results = []
        for name in TEXTURES:
            image, history = source(name)[:, :64, :64], History()
            recipe, known = texmgrf.load_recipe("frame", *overrides), torch.ones(64, 64).bool()
            made = texmgrf.synthesize(learn(image, known, recipe, 0, history, False), (64, 64))
            steps = sum(len(done.errors) for done in history.rounds)
            results.append(
                (steps, float(history.rounds[-1].errors[-1]), patch_distance(image, made))
            )
        row(label, *(f"{statistics.mean(column):.3g}" for column in zip(*results, strict=True)))


if __name__ == "__main__":
    main()
