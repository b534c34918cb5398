"""`texmgrf synthesize`: more of a texture, from a photograph or a saved model."""

import re
from pathlib import Path
from typing import Any

import torch

from texmgrf.cli.values import map_files, size_of, wraps_of
from texmgrf.images.examples import is_folder
from texmgrf.images.textures import find_texture, is_known
from texmgrf.images.writing import as_picture, require_format, write_image
from texmgrf.model import require_model
from texmgrf.recipes.named import build_recipe
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path
from texmgrf.tasks.fitting import fit, load
from texmgrf.tasks.synthesis import synthesize, synthesize_maps


def run(config: Any) -> None:
    size, tileable, output = (
        size_of(config.size),
        wraps_of(config.tileable),
        as_path(str(config.output)),
    )
    if (config.model is None) == (config.texture is None):
        raise InputError("Give either texture=FILE to learn from, or a saved model=FILE.")
    require_format(output, as_picture(torch.zeros(1, *size), config.bits or 8))
    if config.model is not None:
        if config.maps:
            raise InputError("maps go with texture=FILE; a saved model has its own.")
        model = require_model(load(str(config.model), device=config.device))
    else:
        name = str(config.texture)
        image, transparent = (
            (name, None) if is_folder(name) and not is_known(name) else find_texture(name)
        )
        options: Any = {"device": config.device, "maps": map_files(config.maps), "progress": True}
        model = fit(image, build_recipe(config), transparent, config.seed, **options)
    has_maps = any(part.can("synthesize_maps") for part in model.parts)
    depths = model.able_to("depths", "synthesize").depths() if has_maps else {"image": 8}
    if config.bits is None and depths["image"] == 32 and output.suffix.lower() == ".png":
        depths["image"] = 16  # computed values, such as those of an evenly lit source
    depths["image"] = config.bits or depths["image"]
    paths = {name: _beside(output, name, bits) for name, bits in depths.items()}
    for name, path in paths.items():
        require_format(path, as_picture(torch.zeros(1, *size), depths[name]))
    task: Any = synthesize_maps if has_maps else synthesize
    made = task(model, size, tileable, config.seed, progress=True)
    for name, path in paths.items():
        write_image(made[name] if has_maps else made, path, bits=depths[name])
        print(f"Wrote {path}")


def _beside(output: Path, name: str, bits: int) -> Path:
    """A map's file, in a format that holds its depth."""
    if name == "image":
        return output
    suffix = output.suffix if bits == 8 else ".png" if bits == 16 else ".tif"
    suffix = output.suffix if output.suffix.lower() in (".tif", ".tiff") else suffix
    plain = re.sub(r"[^\w.-]", "_", name)  # it may come from a file, and must not name a folder
    return output.with_name(f"{output.stem}_{plain}{suffix}")
