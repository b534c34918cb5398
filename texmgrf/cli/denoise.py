"""`texmgrf denoise` removes the noise from an image file, or from each in a folder."""

from pathlib import Path

from omegaconf import DictConfig

from texmgrf.cli.retouching import DENOISE, Retouched, retouch
from texmgrf.io.writing import write_picture
from texmgrf.model import require_model
from texmgrf.parts.capabilities import Denoiser
from texmgrf.saving import load
from texmgrf.support.files import as_path
from texmgrf.tasks.denoising import denoise


def run(config: DictConfig) -> None:
    """Denoise with a saved model. With `sigma=auto`, each image's noise is estimated."""
    model = require_model(load(str(config.model), device=config.device))
    model.able_to(Denoiser, "denoise")  # refuses a wrong model once, and not for each image

    def denoised(file: Retouched) -> Path:
        sigma = None if config.sigma == "auto" else config.sigma
        image = denoise(file.picture, model, sigma, config.seed)
        return write_picture(file.picture.with_pixels(image), file.output)

    inputs = [as_path(str(config.model))]
    retouch(DENOISE, str(config.image), str(config.output), denoised, inputs)
