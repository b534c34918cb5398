"""`texmgrf denoise` removes the noise from an image file, or from each in a folder."""

from dataclasses import dataclass
from pathlib import Path

import torch
from omegaconf import DictConfig

from texmgrf.cli.owners import Owner
from texmgrf.cli.retouching import Retouched, retouch
from texmgrf.cli.settings import Output, Seed, read_settings
from texmgrf.io.writing import write_picture
from texmgrf.model import require_model
from texmgrf.parts.capabilities import Denoiser
from texmgrf.saving import load
from texmgrf.tasks.denoising import denoise


@dataclass(frozen=True)
class Settings:
    """The keys of conf/denoise.yaml."""

    image: Path
    model: Path
    sigma: float | None
    output: Output
    seed: Seed
    device: torch.device


def run(config: DictConfig) -> None:
    """Denoise with a saved model. Without `sigma`, each image's noise is estimated."""
    settings = read_settings(Settings, config)
    model = require_model(load(settings.model, device=settings.device))
    model.able_to(Denoiser, "denoise")  # refuses a wrong model once, and not for each image

    def denoise_file(file: Retouched) -> None:
        picture, output = file.open()
        image = denoise(picture, model, settings.sigma, settings.seed)
        write_picture(picture.with_pixels(image), output)

    retouch(Owner("denoise"), settings.image, settings.output, denoise_file, [settings.model])
