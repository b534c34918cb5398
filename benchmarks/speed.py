"""Sweep rates, start-up, and how each task grows with the image.

python -m benchmarks.speed [device=cuda] [sweeps] [startup] [tasks]
"""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

import texmgrf
from benchmarks.common import header, in_new_process, row, timed
from benchmarks.yardstick import yardstick_seconds
from texmgrf import features as ft
from texmgrf.learning.selectors.pairs import half_window


class Case(NamedTuple):
    """A field to sweep, which also has 26 gray level differences, and its lattice."""

    levels: int
    patterns: int = 0
    arms: int = 8  # of each pattern
    filters: int = 0
    chains: int = 4
    side: int = 100

    def label(self) -> str:
        label = f"Q = {self.levels}"
        if self.patterns:
            label += f", {self.patterns} BP{self.arms + 1}"
        if self.filters:
            label += f", {self.filters} filters 7x7"
        return label


SWEEPS = 10
CASES = [
    Case(levels=8),
    Case(levels=8, patterns=8),
    Case(levels=8, patterns=8, arms=12),
    Case(levels=8, patterns=8, chains=1, side=320),
    Case(levels=16, patterns=8),
    Case(levels=32, patterns=8),
    Case(levels=8, filters=4),
]
SIDES = {"fit": 192, "synthesize": 144, "inpaint": 128, "denoise": 256, "detect": 512, "prior": 162}


class OperationCounter(TorchDispatchMode):
    """Counts the operations that launch a kernel; views do not."""

    count = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if not function.is_view:
            self.count += 1
        return function(*args, **(kwargs or {}))


def random_field(levels: int, patterns: int, arms: int, filters: int) -> texmgrf.MGRF:
    def offsets(radius: int, count: int, both_ways: bool) -> list[tuple[int, int]]:
        window = half_window(radius, "square")
        if both_ways:
            window += [(-dy, -dx) for dy, dx in window]
        return [window[index] for index in torch.randperm(len(window))[:count]]

    features: list[ft.Feature] = [ft.GrayLevelDifference(levels, o) for o in offsets(28, 26, False)]
    features += [ft.BinaryPattern(levels, offsets(14, arms, True)) for _ in range(patterns)]
    features += [ft.FilterResponse(levels, torch.randn(7, 7)) for _ in range(filters)]
    return texmgrf.MGRF(features, potentials=[0.1 * torch.randn(f.bins) for f in features])


def sweep_seconds(
    field: texmgrf.MGRF, state: Tensor, engine: str, count: int, device: str
) -> float:
    """The mean time of `count` sweeps. Only the torch engine runs on the `device`."""
    start = state.to(device if engine == "torch" else "cpu")
    _, seconds = timed(lambda: texmgrf.gibbs(field, start, count, engine=engine).cpu())
    return seconds / count


def loop_ratio(field: texmgrf.MGRF, state: Tensor) -> float:
    """The time of a loop of single sweeps on the CPU, over that of one call for them all."""
    _, looped = timed(lambda: [texmgrf.gibbs(field, state) for _ in range(SWEEPS)])
    return looped / SWEEPS / sweep_seconds(field, state, "numba", SWEEPS, "cpu")


def operations_per_sweep(field: texmgrf.MGRF, state: Tensor, device: str) -> int:
    """What a second sweep of the torch engine adds to the first, which leaves out the set-up."""
    totals = []
    for count in (1, 2):
        with OperationCounter() as counter:
            sweep_seconds(field, state, "torch", count, device)
        totals.append(counter.count)
    return totals[1] - totals[0]


def sweeps(device: str) -> None:
    header(
        "Field, with 26 GLD",
        "Lattice",
        "Numba",
        "Times the plain loop",
        "Cost of one sweep a call",
        f"Torch, {device}",
        "Torch operations a sweep",
    )
    for case in CASES:
        torch.manual_seed(0)
        field = random_field(case.levels, case.patterns, case.arms, case.filters)
        state = torch.randint(case.levels, (case.chains, case.side, case.side))
        runs = [
            (sweep_seconds(field, state, "numba", SWEEPS, device), yardstick_seconds(field, state))
            for _ in range(8)
        ]
        del runs[0]  # which loads the kernels
        numba_seconds = statistics.median(ours for ours, _ in runs)
        speedup = statistics.median(plain / ours for ours, plain in runs)
        operations = operations_per_sweep(field, state, device)
        torch_seconds = sweep_seconds(field, state, "torch", 3, device)
        row(
            case.label(),
            f"{case.chains} x {case.side}²",
            f"{state.numel() / numba_seconds / 1e6:.1f}",
            f"{speedup:.1f}",
            f"{statistics.median(loop_ratio(field, state) for _ in runs):.2f}",
            f"{state.numel() / torch_seconds / 1e6:.2f}",
            operations,
        )


def startup(device: str) -> None:
    importing = "import torch; from time import time; t = time(); import texmgrf; print(time() - t)"
    added = statistics.median(
        float(subprocess.check_output([sys.executable, "-c", importing])) for _ in range(3)
    )
    header("Start-up", "Seconds")
    row("`import texmgrf`, after torch", f"{added:.2f}")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "texmgrf", "train", f"hydra.run.dir={folder}/run"]
        for label in ("`texmgrf train`, compiling", "`texmgrf train`, again"):
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            _, took = timed(
                subprocess.run, command, env=environment, check=True, capture_output=True
            )
            row(label, f"{took:.0f}")


def task_seconds(task: str, side: int, path: str, device: str) -> float:
    model = texmgrf.load(path, device=device)
    assert isinstance(model, texmgrf.TextureModel)

    def prepared(side: int) -> Callable[[], Tensor]:
        image = texmgrf.load_texture("gravel").repeat(1, 4, 4)[:, :side, :side].to(device)
        hole = torch.zeros(side, side, dtype=torch.bool)
        hole[side // 4 : -side // 4, side // 4 : -side // 4] = True
        calls: dict[str, Callable[[], Tensor]] = {
            "fit": lambda: texmgrf.fit(image).mean,
            "synthesize": lambda: texmgrf.synthesize(model, (side, side)),
            "inpaint": lambda: texmgrf.inpaint(image, hole, model),
            "denoise": lambda: texmgrf.denoise(image, model, 0.1),
            "detect": lambda: texmgrf.detect_defects(image, model).pred_score,
            "prior": lambda: torch.autograd.grad(
                texmgrf.TexturePrior(model)(image.requires_grad_()), image
            )[0],
        }
        return calls[task]

    prepared(64)()  # loads the kernels
    call = prepared(side)
    return min(timed(lambda: call().cpu())[1] for _ in range(2))


def photograph_seconds(device: str) -> float:
    image = texmgrf.load_texture("gravel").repeat(1, 8, 12)[:, :4000, :6000].to(device)
    hole = torch.zeros(4000, 6000, dtype=torch.bool)
    hole[2000:2064, 3000:3064] = True
    return timed(lambda: texmgrf.inpaint(image, hole).cpu())[1]


def tasks(device: str) -> None:
    header(
        "Task", "Side", "Seconds", "Peak GB", "Side at 10 times the pixels", "Seconds", "Peak GB"
    )
    with tempfile.TemporaryDirectory() as folder:
        for recipe in ("default", "restoration"):
            model = texmgrf.fit(texmgrf.load_texture("gravel")[:, :256, :256], recipe)
            texmgrf.save(model, f"{folder}/{recipe}")
        for task, usual in SIDES.items():
            recipe = "default" if task == "synthesize" else "restoration"
            cells: list[object] = []
            for side in (usual, round(usual * 10**0.5)):
                seconds, peak = in_new_process(
                    task_seconds, task, side, f"{folder}/{recipe}", device
                )
                cells += [side, f"{seconds:.2f}", f"{peak:.2f}"]
            row(task, *cells)
    seconds, peak = in_new_process(photograph_seconds, device)
    print(f"\nA 64x64 hole in 4000x6000, with no model: {seconds:.1f} s, {peak:.2f} GB")


if __name__ == "__main__":
    jobs = {"sweeps": sweeps, "startup": startup, "tasks": tasks}
    options = dict(argument.split("=") for argument in sys.argv[1:] if "=" in argument)
    chosen = [argument for argument in sys.argv[1:] if "=" not in argument]
    for name in chosen or jobs:
        jobs[name](options.get("device", "cpu"))
