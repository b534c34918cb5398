"""`texmgrf samples` writes files to try each command on, from embedded and drawn textures."""

import io
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from omegaconf import DictConfig
from PIL import Image
from scipy import ndimage
from skimage.measure import block_reduce
from torch import Tensor

from texmgrf.cli.results import say
from texmgrf.cli.settings import Seed, read_settings
from texmgrf.io.textures import load_texture
from texmgrf.io.writing import write_image
from texmgrf.labels.files.stacks import write_tiff
from texmgrf.support.files import write_atomically
from texmgrf.support.partials import clear_abandoned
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

# The sandstone of the slice. Its grains are where one smooth random field is high, and the cement
# coats them to a depth that a second field varies.
_SLICE_SIDE = 256
_GRAIN_BLUR = 3.5
_COATING_BLUR = 7
_COATING_VARIATION = 0.5
_GRAIN_SHARE = 0.55
_PORE_SHARE = 0.25
SANDSTONE_PALETTE = {"pore": (28, 52, 98), "grain": (226, 200, 150), "cement": (176, 96, 58)}

# The coarse scan of another piece of it.
_SCANNED_SIDE = 96
_SCAN_VOXEL = 4  # in pixels of the slice
_SCAN_GRAYS = np.array([30, 150, 220])
_SCAN_NOISE = 4


@dataclass(frozen=True)
class Settings:
    """The keys of conf/samples.yaml."""

    output: Path
    seed: Seed


def run(config: DictConfig) -> None:
    """Write those of the sample files that the output folder does not have yet."""
    settings = read_settings(Settings, config)
    folder = settings.output
    samples = {
        **_photo_samples(),
        **_denoising_samples(Random(settings.seed)),
        **_inspection_samples(),
        **_classification_samples(),
    }
    for subfolder in {(folder / name).parent for name in samples}:
        clear_abandoned(subfolder)
    for name, image in samples.items():
        if not os.path.lexists(folder / name):  # it may be the user's own
            write_image(image.clamp(0, 1), folder / name)
    if not os.path.lexists(folder / "slice.png"):
        write_atomically(folder / "slice.png", _slice_file(Random(settings.seed)))
    if not os.path.lexists(folder / "coarse.tif"):
        _, scan = scanned_sandstone(Random(settings.seed + 1))
        write_tiff(scan, "ZYX", folder / "coarse.tif", palette=None, pixel_size=None)
    say(f"The samples are in {folder}")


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


def sandstone(sides: tuple[int, ...], random: Random) -> NDArray[np.uint8]:
    """Draw the labels of an isotropic sandstone, as a volume or as a cut through one.

    A plane through blurred 3-D noise is blurred 2-D noise, so for a cut only that plane is drawn.
    """
    solidity = _smooth_noise(sides, _GRAIN_BLUR, random)
    coated = solidity + _COATING_VARIATION * _smooth_noise(sides, _COATING_BLUR, random)
    is_grain = solidity > np.quantile(solidity, 1 - _GRAIN_SHARE)
    is_open = coated < np.quantile(coated[~is_grain], _PORE_SHARE / (1 - _GRAIN_SHARE))
    pore, grain, cement = range(len(SANDSTONE_PALETTE))
    return np.select([is_grain, is_open], [grain, pore], cement).astype(np.uint8)


def scanned_sandstone(random: Random) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Draw a volume of the sandstone, and a noisy gray scan of it with larger voxels."""
    labels = sandstone((_SCANNED_SIDE,) * 3, random)
    grays = block_reduce(_SCAN_GRAYS[labels], _SCAN_VOXEL, np.mean)
    noisy = grays + _SCAN_NOISE * random.normal(*grays.shape).numpy()
    return labels, noisy.round().clip(0, 255).astype(np.uint8)


def _slice_file(random: Random) -> bytes:
    """A palette PNG of a cut through the sandstone."""
    image = Image.fromarray(sandstone((_SLICE_SIDE, _SLICE_SIDE), random))
    image.putpalette([value for color in SANDSTONE_PALETTE.values() for value in color])
    buffer = io.BytesIO()
    image.save(buffer, "PNG")
    return buffer.getvalue()


def _smooth_noise(sides: tuple[int, ...], blur: float, random: Random) -> NDArray[np.float32]:
    noise = random.normal(*sides).numpy()
    smooth = ndimage.gaussian_filter(noise, blur, mode="wrap")
    return smooth / smooth.std()


def _disk(side: int, radius: int) -> Tensor:
    """Return a (1, side, side) mask with a disk in its middle."""
    from_middle = torch.arange(side) - side / 2
    return torch.hypot(from_middle[:, None], from_middle)[None] < radius


def _pieces(name: str) -> Tensor:
    """Cut an embedded texture into (N, 1, side, side) pieces that do not overlap."""
    texture = load_texture(name)[0]
    grid = texture.unfold(0, _PIECE_SIDE, _PIECE_SIDE).unfold(1, _PIECE_SIDE, _PIECE_SIDE)
    return grid.reshape(-1, 1, _PIECE_SIDE, _PIECE_SIDE)
