"""`texmgrf synthesize`: more of a texture, from a photograph or a saved model."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from texmgrf.cli.values import map_files, size_of, task_overrides, wraps_of
from texmgrf.images.folders import is_folder
from texmgrf.images.metadata import Metadata
from texmgrf.images.picture import Picture
from texmgrf.images.reading import read_picture
from texmgrf.images.textures import find_texture, is_known
from texmgrf.images.writing import as_picture, format_of, require_format, write_picture
from texmgrf.model import require_model
from texmgrf.parts.capabilities import MapSynthesizer
from texmgrf.recipes.composing import GROUPS
from texmgrf.recipes.named import build_recipe, given_keys
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, is_same_file
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import fit, load
from texmgrf.tasks.synthesis import synthesize, synthesize_maps

_HIGHLIGHT = 1.25  # more than a synthesis overshoots white by


def run(config: Any) -> None:
    size, tileable, output = (
        size_of(config.size),
        wraps_of(config.tileable),
        as_path(str(config.output)),
    )
    if (config.model is None) == (config.texture is None):
        raise InputError("Give either texture=FILE to learn from, or a saved model=FILE.")
    require_format(output, as_picture(torch.zeros(1, *size), config.bits or 8, output))
    inputs = [as_path(str(config.texture or config.model)), *map_files(config.maps).values()]
    _require_new(output, inputs)
    if config.model is not None:
        if config.maps:
            raise InputError("maps go with texture=FILE; a saved model has its own.")
        given_keys(task_overrides()).announce(" ".join(GROUPS), "has no effect on a saved model")
        model = require_model(load(str(config.model), device=config.device))
    else:
        name = str(config.texture)
        is_own = as_path(name).is_file() or (is_folder(name) and not is_known(name))
        image = name if is_own else find_texture(name)[0]
        options: Any = {"device": config.device, "maps": map_files(config.maps), "progress": True}
        model = fit(image, build_recipe(config, task_overrides()), None, config.seed, **options)
    has_maps = model.can(MapSynthesizer)
    depths = model.able_to(MapSynthesizer, "synthesize").depths() if has_maps else {"image": 8}
    if config.bits is None and depths["image"] == 32 and output.suffix.lower() == ".png":
        depths["image"] = 16  # computed values, such as those of an evenly lit source
    depths["image"] = config.bits or depths["image"]
    if format_of(output) == "EXR":  # half floats would round 16-bit integers
        depths = dict.fromkeys(depths, config.bits or 32)
    paths = {name: _beside(output, name, bits) for name, bits in depths.items()}
    for name, path in paths.items():
        _require_new(path, inputs)
        require_format(path, as_picture(torch.zeros(1, *size), depths[name], path))
    task: Any = synthesize_maps if has_maps else synthesize
    made = task(model, size, tileable, config.seed, progress=True)
    for name, path in paths.items():
        image = made[name] if has_maps else made
        picture = as_picture(image, depths[name], path)
        if picture.samples.dtype.kind != "f" and image.max() > _HIGHLIGHT:
            log.warning("%s cuts the highlights above 1; an .exr file keeps them.", path)
        if name == "image" and config.texture and inputs[0].is_file():
            picture = _colored_like(picture, read_picture(inputs[0], 0))
        print(f"Wrote {write_picture(picture, path)}")


def _require_new(output: Path, inputs: list[Path]) -> None:
    if any(is_same_file(output, path) for path in inputs):
        raise InputError(f"output would replace {output}, which it is made from; choose another.")


def _colored_like(picture: Picture, source: Picture) -> Picture:
    """A new image has no author or date, but its colors and its scale are the source's."""
    own, is_alike = source.metadata, source.samples.shape[2] == picture.samples.shape[2]
    gamma = {name: value for name, value in own.native.items() if name == "gamma"}
    metadata = Metadata(own.profile if is_alike else None, own.resolution, kind="PNG", native=gamma)
    return replace(picture, metadata=metadata)


def _beside(output: Path, name: str, bits: int) -> Path:
    """A map's file, in a format that holds its depth."""
    if name == "image":
        return output
    suffix = output.suffix if bits == 8 else ".png" if bits == 16 else ".tif"
    suffix = output.suffix if output.suffix.lower() in (".tif", ".tiff", ".exr") else suffix
    plain = re.sub(r"[^\w.-]", "_", name)  # it may come from a file, and must not name a folder
    return output.with_name(f"{output.stem}_{plain}{suffix}")
