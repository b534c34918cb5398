"""Speed of the default recipe, and what each stage contributes.

python -m benchmarks.synthesis speed
python -m benchmarks.synthesis stages    # needs the peers extra
"""

import statistics
import sys

import torch

import texmgrf
from benchmarks.common import header, in_new_process, row, source, timed
from benchmarks.peers.networks import frechet

TEXTURES = ("D1", "D29", "D112")
# Each is the default recipe with these overrides.
CHANGES = {
    "none": [],
    "with a field sampled at each octave": [
        "multiscale.every_octave=true",
        "multiscale.field_slack=0.5",
    ],
    "no tessellation": ["multiscale.tessellation=false"],
    "no textons": ["multiscale.textons=0"],
    "no second layer": ["multiscale.second_filters=0"],
    "no refinement": ["multiscale.refinement_steps=0"],
}


def ours(side: int) -> tuple[float, float]:
    torch.set_num_threads(2)
    image = source("D101")
    texmgrf.synthesize(texmgrf.fit(image[:, :96, :96]), (32, 32), True)  # loads the kernels
    model, fitting = timed(texmgrf.fit, image)
    return fitting, timed(texmgrf.synthesize, model, (side, side))[1]


def speed() -> None:
    header("Method", "Side", "Fit, s", "Synthesis, s", "Peak GB")
    for side in (256, 1024):
        (fitting, making), peak = in_new_process(ours, side)
        row("`default`", side, f"{fitting:.1f}", f"{making:.1f}", f"{peak:.2f}")


def stages() -> None:
    header("Change", *TEXTURES, "Mean")
    for label, overrides in CHANGES.items():
        recipe = texmgrf.load_recipe("default", *overrides)
        distances = [
            frechet(image, texmgrf.synthesize(texmgrf.fit(image, recipe)).clamp(0, 1))
            for image in map(source, TEXTURES)
        ]
        row(label, *(f"{d:.3f}" for d in [*distances, statistics.geometric_mean(distances)]))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "stages"]:
        {"speed": speed, "stages": stages}[part]()
