"""Speed of the default recipe against Portilla-Simoncelli, and what each stage contributes.

python -m benchmarks.synthesis speed    # needs plenoptic
python -m benchmarks.synthesis stages
"""

import copy
import statistics
import sys
from typing import Any

import torch

import texmgrf
from benchmarks.common import header, in_new_process, row, source, timed
from texmgrf.report.scores import patch_distance

TEXTURES = ("D1", "D29", "D112")
# For a synthesis without one stage: attributes to change, in whichever parts have them.
WITHOUT: dict[str, dict[str, Any]] = {
    "nothing": {},
    "the tessellation": {"tessellation": None},
    "the fields": {"field_slack": 0},
    "the textons": {"texton_steps": 0},
    "the second layer": {"second": None, "axes": None},
    "the refinement": {"refinement": None},
    "textons and refinement": {"texton_steps": 0, "refinement": None},
    "all four (spot noise)": {
        "tessellation": None,
        "field_slack": 0,
        "texton_steps": 0,
        "refinement": None,
    },
}


def ours(side: int) -> tuple[float, float]:
    torch.set_num_threads(2)
    image = source("D101")
    texmgrf.synthesize(texmgrf.fit(image[:, :96, :96]), (32, 32), True)  # loads the kernels
    model, fitting = timed(texmgrf.fit, image)
    return fitting, timed(texmgrf.synthesize, model, (side, side))[1]


def portilla_simoncelli() -> float:
    import plenoptic

    torch.set_num_threads(2)
    image = source("D101")[None]
    metamer = plenoptic.Metamer(image, plenoptic.models.PortillaSimoncelli(image.shape[2:]))
    options = {"max_iter": 10, "max_eval": 10, "line_search_fn": "strong_wolfe"}
    metamer.setup(optimizer=torch.optim.LBFGS, optimizer_kwargs={"lr": 1, **options})
    return timed(metamer.synthesize, max_iter=100, stop_criterion=0)[1]


def speed() -> None:
    header("Method", "Side", "Fit, s", "Synthesis, s", "Peak GB")
    for side in (256, 1024):
        (fitting, making), peak = in_new_process(ours, side)
        row("`default`", side, f"{fitting:.1f}", f"{making:.1f}", f"{peak:.2f}")
    seconds, peak = in_new_process(portilla_simoncelli)
    row("Portilla-Simoncelli", 256, "", f"{seconds:.1f}", f"{peak:.2f}")


def stages() -> None:
    models = {name: texmgrf.fit(source(name)) for name in TEXTURES}
    header("Without", *TEXTURES, "Mean")
    for label, changes in WITHOUT.items():
        distances = []
        for name, model in copy.deepcopy(models).items():
            for part in list(model.modules()):
                if all(hasattr(part, key) for key in changes):
                    for key, value in changes.items():
                        setattr(part, key, value)
            distances.append(patch_distance(source(name), texmgrf.synthesize(model)))
        row(label, *(f"{d:.3f}" for d in [*distances, statistics.mean(distances)]))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "stages"]:
        {"speed": speed, "stages": stages}[part]()
