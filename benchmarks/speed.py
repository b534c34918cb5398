"""Sweep rates, start-up, and how each task grows with the image.

python -m benchmarks.speed [device=cuda] [sweeps] [startup] [tasks]
"""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

import texmgrf
from benchmarks.common import header, in_new_process, row, timed
from benchmarks.yardstick import yardstick_seconds
from texmgrf import features as ft
from texmgrf.learning.selectors.pairs import half_window

SWEEPS = 10
# Levels, pattern families, their arms, filters, chains, side. Each also has 26 GLD.
CASES = [
    (8, 0, 8, 0, 4, 100),
    (8, 8, 8, 0, 4, 100),
    (8, 8, 12, 0, 4, 100),
    (8, 8, 8, 0, 1, 320),
    (16, 8, 8, 0, 4, 100),
    (32, 8, 8, 0, 4, 100),
    (8, 0, 8, 4, 4, 100),
]
SIDES = {"fit": 192, "synthesize": 144, "inpaint": 128, "denoise": 256, "detect": 512, "prior": 162}


class OperationCounter(TorchDispatchMode):
    """Counts the operations that launch a kernel; views do not."""

    count = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        self.count += not function.is_view
        return function(*args, **(kwargs or {}))


def random_field(levels: int, patterns: int, arms: int, filters: int) -> texmgrf.MGRF:
    def offsets(radius: int, count: int, both_ways: bool) -> list[tuple[int, int]]:
        window = half_window(radius, "square")
        window += [(-dy, -dx) for dy, dx in window] * both_ways
        return [window[index] for index in torch.randperm(len(window))[:count]]

    features: list[ft.Feature] = [ft.GrayLevelDifference(levels, o) for o in offsets(28, 26, False)]
    features += [ft.BinaryPattern(levels, offsets(14, arms, True)) for _ in range(patterns)]
    features += [ft.FilterResponse(levels, torch.randn(7, 7)) for _ in range(filters)]
    return texmgrf.MGRF(features, potentials=[0.1 * torch.randn(f.bins) for f in features])


def sweeps(device: str) -> None:
    header(
        "Field, with 26 GLD",
        "Lattice",
        "Numba",
        "Times the plain loop",
        f"Torch, {device}",
        "Torch operations a sweep",
    )
    for levels, patterns, arms, filters, chains, side in CASES:
        torch.manual_seed(0)
        field, state = (
            random_field(levels, patterns, arms, filters),
            torch.randint(levels, (chains, side, side)),
        )

        def seconds(engine: str, count: int, field: Any = field, state: Any = state) -> float:
            start = state.to(device if engine == "torch" else "cpu")
            return timed(lambda: texmgrf.gibbs(field, start, count, engine=engine).cpu())[1] / count

        pairs = [(seconds("numba", SWEEPS), yardstick_seconds(field, state)) for _ in range(8)][1:]
        counts = []
        for count in (1, 2):
            with OperationCounter() as counter:
                seconds("torch", count)
            counts.append(counter.count)
        rates = [
            state.numel() / s / 1e6
            for s in (statistics.median(p[0] for p in pairs), seconds("torch", 3))
        ]
        label = (
            f"Q = {levels}"
            + f", {patterns} BP{arms + 1}" * bool(patterns)
            + f", {filters} filters 7x7" * bool(filters)
        )
        ratio = statistics.median(plain / ours for ours, plain in pairs)
        row(
            label,
            f"{chains} x {side}²",
            f"{rates[0]:.1f}",
            f"{ratio:.1f}",
            f"{rates[1]:.2f}",
            counts[1] - counts[0],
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

    def prepared(side: int) -> Callable[[], Any]:
        image = texmgrf.load_texture("gravel").repeat(1, 4, 4)[:, :side, :side].to(device)
        hole = torch.zeros(side, side, dtype=torch.bool)
        hole[side // 4 : -side // 4, side // 4 : -side // 4] = True
        calls: dict[str, Callable[[], Any]] = {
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
            path = f"{folder}/{'default' if task == 'synthesize' else 'restoration'}"
            results = [
                (s, *in_new_process(task_seconds, task, s, path, device))
                for s in (usual, round(usual * 10**0.5))
            ]
            row(task, *itertools.chain(*((s, f"{t:.2f}", f"{m:.2f}") for s, t, m in results)))
    seconds, peak = in_new_process(photograph_seconds, device)
    print(f"\nA 64x64 hole in 4000x6000, with no model: {seconds:.1f} s, {peak:.2f} GB")


if __name__ == "__main__":
    parts = {"sweeps": sweeps, "startup": startup, "tasks": tasks}
    options = dict(argument.split("=") for argument in sys.argv[1:] if "=" in argument)
    for name in [argument for argument in sys.argv[1:] if "=" not in argument] or parts:
        parts[name](options.get("device", "cpu"))
