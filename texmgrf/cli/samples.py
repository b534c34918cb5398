"""`texmgrf samples`: write files to try each command on, made from the embedded textures."""

from typing import Any

import torch
from torch import Tensor

from texmgrf import load_texture, write_image
from texmgrf.support.files import as_path
from texmgrf.support.randomness import Random

_SIDE = 128  # of a part or a class's example
_SAND = torch.tensor([1.0, 0.85, 0.65])[:, None, None]


def _disk(side: int, radius: int) -> Tensor:
    line = torch.arange(side) - side / 2
    return torch.hypot(line[:, None], line)[None] < radius


def _pieces(name: str) -> Tensor:
    """(N, 1, side, side), none overlapping."""
    grid = load_texture(name)[0].unfold(0, _SIDE, _SIDE).unfold(1, _SIDE, _SIDE)
    return grid.reshape(-1, 1, _SIDE, _SIDE)


def _samples(random: Random) -> dict[str, Tensor]:
    gravel, cane = load_texture("gravel")[:, :256, :256], load_texture("cane")
    *good, clean, stained = _pieces("weave")
    files = {
        "photo.png": gravel * _SAND,
        "height.png": gravel,
        "hole.png": _disk(256, 32).float(),
        "clean.png": cane[:, :192],
        "noisy.png": cane[:, 192:, :192] + 0.1 * random.normal(1, 192, 192),
        "parts/clean.png": clean,
        "parts/stained.png": stained.where(~_disk(_SIDE, 9), stained / 3),
        **{f"good/{index}.png": part for index, part in enumerate(good)},
    }
    for name in ("cane", "grass", "gravel"):
        files[f"unsorted/{name}.png"], *examples = _pieces(name)[:5]
        files |= {f"classes/{name}/{index}.png": x for index, x in enumerate(examples)}
    return files


def run(config: Any) -> None:
    folder = as_path(str(config.output))
    for name, image in _samples(Random(config.seed)).items():
        if not (folder / name).exists():  # it may be the user's own
            write_image(image.clamp(0, 1), folder / name)
    print(f"The samples are in {folder}")
