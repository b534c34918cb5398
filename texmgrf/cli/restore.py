"""`texmgrf restore` enlarges or deblurs an image file, or each in a folder."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import torch
from omegaconf import DictConfig
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.cli.owners import Owner
from texmgrf.cli.retouching import Retouched, retouch
from texmgrf.cli.settings import Output, Seed, read_settings
from texmgrf.io.convert import with_channels
from texmgrf.io.picture import Picture
from texmgrf.io.writing import write_picture
from texmgrf.model import TextureModel, require_model
from texmgrf.ops.smoothing import blurred
from texmgrf.parts.statistics.mixture import MixtureOverPatches
from texmgrf.saving import load
from texmgrf.support.errors import InputError
from texmgrf.support.settings import Between
from texmgrf.tasks.restoration import restore


@dataclass(frozen=True)
class Settings:
    """The keys of conf/restore.yaml."""

    image: Path
    model: Path
    scale: Annotated[int, Between(1, 16)]
    blur: Annotated[float, Between(0, 32)]
    sigma: Annotated[float, Between(0, 1)]
    output: Output
    seed: Seed
    device: torch.device

    def __post_init__(self) -> None:
        if self.scale == 1 and not self.blur:
            raise InputError(
                "Give scale=4 to enlarge, or blur=2 to deblur; for noise, use denoise."
            )


def run(config: DictConfig) -> None:
    """Undo a blur and a shrinking with a saved model."""
    settings = read_settings(Settings, config)
    model = require_model(load(settings.model, device=settings.device))
    model.able_to(MixtureOverPatches, "restore")  # refuses a wrong model once, not for each image

    def restore_file(file: Retouched) -> None:
        picture, output = file.open()
        image = _restored(picture, file.name, model, settings)
        write_picture(_enlarged(picture, settings.scale).with_pixels(image), output)

    retouch(Owner("restore"), settings.image, settings.output, restore_file, [settings.model])


def _restored(picture: Picture, name: str, model: TextureModel, settings: Settings) -> Tensor:
    """The (C, H, W) posterior mean. Transparent pixels say nothing of it."""
    given = with_channels(picture.image(name)[None], model.channels).to(model.device)
    transparent = picture.transparent()
    known = 1.0 if transparent is None else ~transparent.to(model.device)

    def camera(images: Tensor) -> Tensor:
        seen = blurred(images, settings.blur) if settings.blur else images
        return fn.avg_pool2d(seen, settings.scale) * known

    height, width = (settings.scale * side for side in given.shape[2:])
    progress = not settings.image.is_dir()  # a folder has one bar for all
    problem = given * known, camera, model, settings.sigma, (height, width)
    return restore(*problem, settings.seed, progress=progress)[0]


def _enlarged(picture: Picture, scale: int) -> Picture:
    if scale == 1:
        return picture
    enlarged = picture.rearranged(lambda planes: planes.repeat(scale, 0).repeat(scale, 1))
    return replace(enlarged, metadata=picture.metadata.enlarged(scale))
