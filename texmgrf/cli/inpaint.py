"""`texmgrf inpaint`: fill holes, keeping the file's depth, alpha and color profile."""

from typing import Any

from texmgrf.cli.values import wraps_of
from texmgrf.images.convert import as_mask
from texmgrf.images.reading import read_picture
from texmgrf.images.writing import require_format, with_pixels, write_picture
from texmgrf.support.errors import usable_device
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import load
from texmgrf.tasks.inpainting import inpaint


def run(config: Any) -> None:
    device, picture = usable_device(config.device), read_picture(str(config.image))
    mask = as_mask(str(config.mask), picture.image(str(config.image)))
    if require_format(str(config.output), picture) in ("JPEG", "GIF"):
        log.warning("%s is lossy, so known pixels change too; .png keeps them.", config.output)
    transparent = picture.transparent()
    if transparent is not None and (transparent & mask).any():
        log.warning("Alpha is kept, so the fill stays hidden where the image is transparent.")
    model = None if config.model is None else load(str(config.model), device=device)
    options: Any = {"source": config.source and str(config.source), "device": device}
    options |= {"tileable": wraps_of(config.tileable), "progress": True}
    filled = inpaint(picture, mask, model, config.estimate, config.seed, **options)
    print(f"Wrote {write_picture(with_pixels(picture, filled, mask), str(config.output))}")
