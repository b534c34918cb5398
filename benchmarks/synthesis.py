"""Speed of the default recipe, and what its stages, selectors and objective contribute.

python -m benchmarks.synthesis speed
python -m benchmarks.synthesis stages    # needs the peers extra
python -m benchmarks.synthesis objectives
"""

import csv
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import torch

import texmgrf
from benchmarks.common import header, in_new_process, row, source, timed
from benchmarks.peers.networks import frechet
from texmgrf.report.scores import order_distance

# No setting of the layout field was chosen on these.
REGULAR = ("D6", "D16", "D21", "D55")
IRREGULAR = ("D19", "D68", "D112")
SWEPT = ("D1", "D20", "D101", "D103")
# The picture starts from the lattice's mean cell, with the settings that suit that start.
TESSELLATION = [
    "parts.layout=false",
    "parts.lattice=true",
    "parts.textons.most=1024",
    "parts.textons.steps=12",
    "parts.moments.filters=48",
    "parts.moments.second_filters=128",
    "parts.moments.steps=28",
    "parts.moments.coarse_steps=28",
]
# Each is the default recipe with these overrides.
CHANGES = {
    "none": [],
    "no selectors": ["selectors=[]"],
    "spot noise in place of the field": ["parts.layout.labels=0"],
    "a tessellation in place of the field, and fewer filters": TESSELLATION,
    "no textons": ["parts.textons.most=0"],
    "no second layer": ["parts.moments.second_filters=0"],
    "no refinement": ["parts.moments.steps=0"],
}


def ours(side: int) -> tuple[float, float]:
    torch.set_num_threads(2)
    image = source("D101")
    texmgrf.synthesize(texmgrf.fit(image), (32, 32), True)  # loads the kernels
    model, fitting = timed(texmgrf.fit, image)
    _, making = timed(texmgrf.synthesize, model, (side, side))
    return fitting, making


def speed() -> None:
    header("Side", "Fit, s", "Synthesis, s", "Peak GB")
    for side in (324, 1024):  # ten times the pixels
        (fitting, making), peak = in_new_process(ours, side)
        row(side, f"{fitting:.1f}", f"{making:.1f}", f"{peak:.2f}")


def _distances(names: tuple[str, ...], overrides: list[str]) -> list[float]:
    """The order distance and the texture distance, each as a geometric mean."""
    recipe = texmgrf.load_recipe("default", "calibration=none", *overrides)
    found = []
    for image in map(source, names):
        made = texmgrf.synthesize(texmgrf.fit(image, recipe)).clamp(0, 1)
        found.append((order_distance(image, made), frechet(image, made)))
    return [statistics.geometric_mean(column) for column in zip(*found, strict=True)]


def stages() -> None:
    header("Change", "Regular: order", "Regular: texture", "Irregular: texture")
    for label, overrides in CHANGES.items():
        order, texture = _distances(REGULAR, overrides)
        _, irregular = _distances(IRREGULAR, overrides)
        row(label, f"{order:.2f}", f"{texture:.3f}", f"{irregular:.3f}")


def _swept_runs() -> list[dict[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "texmgrf"]
        sweep = ["experiment=objectives", f"texture={','.join(SWEPT)}", f"output={folder}"]
        subprocess.run([*command, "train", *sweep], check=True, capture_output=True)
        subprocess.run([*command, "gather", f"sweep={folder}"], check=True, capture_output=True)
        return list(csv.DictReader(Path(folder, "sweep.csv").read_text("utf-8").splitlines()))


def objectives() -> None:
    runs: dict[str, dict[str, list[dict[str, str]]]] = defaultdict(lambda: defaultdict(list))
    for run in _swept_runs():
        runs[run["selectors"]][run["objective"]].append(run)
    header("Selectors", *(f"`{name}`" for name in next(iter(runs.values()))))
    for selectors, by_objective in runs.items():
        cells = []
        for group in by_objective.values():
            order = statistics.geometric_mean(float(run["order_distance"]) for run in group)
            patches = statistics.geometric_mean(float(run["patch_distance"]) for run in group)
            cells.append(f"{order:.2f}, {patches:.3f}")
        row(f"`{selectors}`", *cells)


if __name__ == "__main__":
    jobs = {"speed": speed, "stages": stages, "objectives": objectives}
    for job in sys.argv[1:] or jobs:
        jobs[job]()
