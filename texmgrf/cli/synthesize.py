"""`texmgrf synthesize`: more of a texture, from a saved model."""

from typing import Any

import torch

from texmgrf.images.writing import as_picture, require_format, write_image
from texmgrf.tasks.fitting import load
from texmgrf.tasks.synthesis import as_size, synthesize


def run(config: Any) -> None:
    model = load(str(config.model), device=config.device)
    blank = as_picture(torch.zeros(1, *as_size(config.size)), config.bits)
    require_format(str(config.output), blank)
    made = synthesize(model, config.size, config.tileable, config.seed, progress=True)
    write_image(made, str(config.output), bits=config.bits)
    print(f"Wrote {config.output}")
