"""`recipe=inspection`: time and memory. `texmgrf detect image=FOLDER` measures a real set."""

import tempfile
from collections.abc import Callable

import torch
from torch import Tensor

import texmgrf
from benchmarks.common import header, in_new_process, row, timed


def _surface(height: int, width: int, seed: int) -> Tensor:
    """Gravel, mirrored as often as needed, at a phase and light of its own."""
    gravel = texmgrf.load_texture("gravel")[0]
    rows, columns = ((torch.arange(n) + 37 * seed) % 1024 for n in (height, width))
    mirrored = gravel[rows.minimum(1023 - rows)][:, columns.minimum(1023 - columns)]
    light = 1 - seed % 7 / 20
    return mirrored[None].mul_(light)


def learning(folder: str) -> float:
    model, seconds = timed(texmgrf.fit, f"{folder}/good", "inspection")
    texmgrf.save(model, f"{folder}/model")
    return seconds


def inspecting(folder: str, height: int, width: int, repeats: int) -> float:
    model = texmgrf.load(f"{folder}/model")
    image = _surface(height, width, 300)
    return min(timed(texmgrf.detect_defects, image, model)[1] for _ in range(repeats))


def _report(label: str, job: Callable[..., float], *arguments: object) -> None:
    seconds, peak = in_new_process(job, *arguments)
    row(label, f"{seconds:.2f}", f"{peak:.2f}")


def main() -> None:
    header("Job", "Seconds", "Peak GB")
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(200):
            texmgrf.write_image(_surface(1024, 1024, seed), f"{folder}/good/{seed}.bmp")
        _report("Learning from 200 of 1024x1024", learning, folder)
        _report("Inspecting 1024x1024", inspecting, folder, 1024, 1024, 5)
        _report("Inspecting 4096x20000", inspecting, folder, 4096, 20000, 1)


if __name__ == "__main__":
    main()
