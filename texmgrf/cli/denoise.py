"""`texmgrf denoise` removes the noise from an image file, or from each in a folder."""

from omegaconf import DictConfig

from texmgrf.cli.retouching import retouch
from texmgrf.images.picture import Picture
from texmgrf.model import require_model
from texmgrf.parts.capabilities import Denoiser
from texmgrf.support.files import as_path
from texmgrf.tasks.denoising import denoise
from texmgrf.tasks.fitting import load


def run(config: DictConfig) -> None:
    """Denoise with a saved model. With `sigma=auto`, each image's noise is estimated."""
    model = require_model(load(str(config.model), device=config.device))
    model.able_to(Denoiser, "denoise")  # refuses a wrong model once, and not for each image

    def denoised(name: str, picture: Picture) -> Picture:
        sigma = None if config.sigma == "auto" else config.sigma
        return picture.with_pixels(denoise(picture, model, sigma, config.seed))

    retouch(str(config.image), str(config.output), denoised, inputs=[as_path(str(config.model))])
