"""`texmgrf denoise`: remove the noise of a file, or of each in a folder."""

from typing import Any

from texmgrf.cli.retouching import retouch
from texmgrf.images.picture import Picture
from texmgrf.model import require_model
from texmgrf.parts.capabilities import Denoiser
from texmgrf.support.files import as_path
from texmgrf.tasks.denoising import denoise
from texmgrf.tasks.fitting import load


def run(config: Any) -> None:
    model = require_model(load(str(config.model), device=config.device))
    model.able_to(Denoiser, "denoise")

    def cleaned(name: str, picture: Picture) -> Picture:
        return picture.with_pixels(
            denoise(picture, model, None if config.sigma == "auto" else config.sigma, config.seed)
        )

    retouch(str(config.image), str(config.output), cleaned, [as_path(str(config.model))])
