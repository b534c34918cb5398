"""`recipe=inspection`: time and memory. `texmgrf detect image=FOLDER` measures a real set."""

import tempfile
from typing import Any

import torch
from torch import Tensor

import texmgrf
from benchmarks.common import header, in_new_process, row, timed


def _part(height: int, width: int, seed: int) -> Tensor:
    """Gravel, mirrored as often as needed, at a phase and light of its own."""
    gravel = texmgrf.load_texture("gravel")[0]
    rows, columns = ((torch.arange(n) + 37 * seed) % 1024 for n in (height, width))
    return gravel[rows.minimum(1023 - rows)][:, columns.minimum(1023 - columns)][None].mul_(
        1 - seed % 7 / 20
    )


def learning(folder: str) -> float:
    model, seconds = timed(texmgrf.fit, f"{folder}/good", "inspection")
    texmgrf.save(model, f"{folder}/model")
    return seconds


def inspecting(folder: str, height: int, width: int, repeats: int) -> float:
    model, image = texmgrf.load(f"{folder}/model"), _part(height, width, 300)
    return min(timed(texmgrf.detect_defects, image, model)[1] for _ in range(repeats))


def main() -> None:
    header("Job", "Seconds", "Peak GB")
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(200):
            texmgrf.write_image(_part(1024, 1024, seed), f"{folder}/good/{seed}.bmp")
        jobs: list[Any] = [
            ("Learning from 200 of 1024x1024", learning, folder),
            ("Inspecting 1024x1024", inspecting, folder, 1024, 1024, 5),
            ("Inspecting 4096x20000", inspecting, folder, 4096, 20000, 1),
        ]
        for label, *call in jobs:
            seconds, peak = in_new_process(*call)
            row(label, f"{seconds:.2f}", f"{peak:.2f}")


if __name__ == "__main__":
    main()
