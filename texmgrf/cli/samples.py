"""`texmgrf samples` writes files to try each command on, made from the embedded textures."""

import torch
from omegaconf import DictConfig
from torch import Tensor

from texmgrf import load_texture, write_image
from texmgrf.support.files import as_path
from texmgrf.support.randomness import Random

_PHOTO_SIDE = 256
_HOLE_RADIUS = 32
_SAND_COLOR = torch.tensor([1.0, 0.85, 0.65])[:, None, None]
_NOISY_SIDE = 192
_NOISE_DEVIATION = 0.1
_PIECE_SIDE = 128  # of a manufactured part, or of a class's example
_STAIN_RADIUS = 9
_STAIN_DARKENING = 3
_EXAMPLES_PER_CLASS = 4


def run(config: DictConfig) -> None:
    """Write those of the sample files that the output folder does not have yet."""
    folder = as_path(str(config.output))
    samples = {
        **_photo_samples(),
        **_denoising_samples(Random(config.seed)),
        **_inspection_samples(),
        **_classification_samples(),
    }
    for name, image in samples.items():
        if not (folder / name).exists():  # it may be the user's own
            write_image(image.clamp(0, 1), folder / name)
    print(f"The samples are in {folder}")


def _photo_samples() -> dict[str, Tensor]:
    gravel = load_texture("gravel")[:, :_PHOTO_SIDE, :_PHOTO_SIDE]
    return {
        "photo.png": gravel * _SAND_COLOR,
        "height.png": gravel,
        "hole.png": _disk(_PHOTO_SIDE, _HOLE_RADIUS).float(),
    }


def _denoising_samples(random: Random) -> dict[str, Tensor]:
    """The top of a texture to learn from, and a noisy square from below it."""
    cane = load_texture("cane")
    noise = _NOISE_DEVIATION * random.normal(1, _NOISY_SIDE, _NOISY_SIDE)
    return {
        "clean.png": cane[:, :_NOISY_SIDE],
        "noisy.png": cane[:, _NOISY_SIDE:, :_NOISY_SIDE] + noise,
    }


def _inspection_samples() -> dict[str, Tensor]:
    *good, clean, spoiled = _pieces("weave")
    stain = _disk(_PIECE_SIDE, _STAIN_RADIUS)
    return {
        "parts/clean.png": clean,
        "parts/stained.png": torch.where(stain, spoiled / _STAIN_DARKENING, spoiled),
        **{f"good/{index}.png": piece for index, piece in enumerate(good)},
    }


def _classification_samples() -> dict[str, Tensor]:
    samples = {}
    for name in ("cane", "grass", "gravel"):
        unsorted, *examples = _pieces(name)
        samples[f"unsorted/{name}.png"] = unsorted
        for index, example in enumerate(examples[:_EXAMPLES_PER_CLASS]):
            samples[f"classes/{name}/{index}.png"] = example
    return samples


def _disk(side: int, radius: int) -> Tensor:
    """Return a (1, side, side) mask with a disk in its middle."""
    from_middle = torch.arange(side) - side / 2
    return torch.hypot(from_middle[:, None], from_middle)[None] < radius


def _pieces(name: str) -> Tensor:
    """Cut an embedded texture into (N, 1, side, side) pieces that do not overlap."""
    texture = load_texture(name)[0]
    grid = texture.unfold(0, _PIECE_SIDE, _PIECE_SIDE).unfold(1, _PIECE_SIDE, _PIECE_SIDE)
    return grid.reshape(-1, 1, _PIECE_SIDE, _PIECE_SIDE)
