"""`texmgrf denoise`: remove noise, keeping the file's depth, alpha and color profile."""

from typing import Any

from texmgrf.images.reading import read_picture
from texmgrf.images.writing import require_format, with_pixels, write_picture
from texmgrf.tasks.denoising import denoise
from texmgrf.tasks.fitting import load


def run(config: Any) -> None:
    model, picture = load(str(config.model), device=config.device), read_picture(str(config.image))
    require_format(str(config.output), picture)
    clean = denoise(picture.image(str(config.image)), model, config.sigma, config.seed)
    print(f"Wrote {write_picture(with_pixels(picture, clean), str(config.output))}")
