"""`texmgrf synthesize` makes more of a texture, from a photograph or a saved model."""

import re
from dataclasses import replace
from pathlib import Path

import torch
from omegaconf import DictConfig

from texmgrf.cli.labels import synthesize as for_labels
from texmgrf.cli.retouching import require_no_input
from texmgrf.cli.values import (
    DEFAULT_SIZE,
    map_files,
    paths_of,
    refuse_keys_of_labels,
    size_of,
    task_overrides,
    texture_of,
    wraps_of,
)
from texmgrf.images.labels.slices import PLANES
from texmgrf.images.metadata import Metadata
from texmgrf.images.picture import Picture
from texmgrf.images.reading import read_picture
from texmgrf.images.writing import as_picture, format_of, require_format, write_picture
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import LabelSynthesizer, MapSynthesizer
from texmgrf.recipes.composing import GROUPS
from texmgrf.recipes.named import build_recipe, given_keys
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.sampling.coloring import Size
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import fit, load
from texmgrf.tasks.synthesis import synthesize, synthesize_maps

_HIGHLIGHT = 1.25  # a synthesis overshoots white by less, so a brighter value is a real highlight
_ONE_SOURCE = "Give either texture=FILE to learn from, or a saved model=FILE."


def run(config: DictConfig) -> None:
    """Learn or load a model, and write a synthesis of labels or of tones."""
    has_texture = any(config[key] is not None for key in ("texture", *PLANES))
    if config.model is None and not has_texture:
        raise InputError(_ONE_SOURCE)
    maker: TextureModel | PartRecipe
    if config.model is None:
        maker = build_recipe(config, task_overrides())
        makes_labels = maker.offers(LabelSynthesizer)
    else:
        maker = _load(config)
        makes_labels = maker.can(LabelSynthesizer)
    if makes_labels:
        for_labels.run(config, maker)
    else:
        _run_for_tones(config, maker)


def _run_for_tones(config: DictConfig, maker: TextureModel | PartRecipe) -> None:
    """Write a synthesis with each of the model's maps beside it."""
    refuse_keys_of_labels(config, ("known", "free", "report", *PLANES))
    size = DEFAULT_SIZE if config.size is None else size_of(config.size)
    tileable = wraps_of(config.tileable)
    output = as_path(str(config.output))
    if config.model is not None and config.texture is not None:
        raise InputError(_ONE_SOURCE)

    # The output is checked before the fit, and again once the model tells its maps and depths.
    _require_format(output, size, config.bits or 8)
    named = paths_of(config.model if config.texture is None else config.texture)
    sources = [as_path(name) for name in (named if isinstance(named, list) else [named])]
    inputs = [*sources, *map_files(config.maps).values()]
    require_no_input(output, inputs)
    model = maker if isinstance(maker, TextureModel) else _learn(config, maker)
    depths = _bit_depths(model, output, config.bits)
    paths = {name: _path_for(name, bits, output) for name, bits in depths.items()}
    for name, path in paths.items():
        require_no_input(path, inputs)
        _require_format(path, size, depths[name])

    if model.can(MapSynthesizer):
        images = synthesize_maps(model, size, tileable, config.seed, progress=True)
    else:
        images = {"image": synthesize(model, size, tileable, config.seed, progress=True)}
    for name, path in paths.items():
        picture = as_picture(images[name], depths[name], path)
        if picture.samples.dtype.kind != "f" and images[name].max() > _HIGHLIGHT:
            log.warning("%s cuts the highlights above 1; an .exr file keeps them.", path)
        if name == "image" and config.texture and sources[0].is_file():
            picture = _with_metadata_from(read_picture(sources[0], page=0), picture)
        written = write_picture(picture, path)
        print(f"Wrote {written}")


def _require_format(path: Path, size: Size, bits: int) -> None:
    """Refuse a path at which an image of this size and depth cannot be written."""
    require_format(path, as_picture(torch.zeros(1, *size), bits, path))


def _load(config: DictConfig) -> TextureModel:
    if config.maps:
        raise InputError("maps go with texture=FILE; a saved model has its own.")
    given_keys(task_overrides()).announce(" ".join(GROUPS), "has no effect on a saved model")
    return require_model(load(str(config.model), device=config.device))


def _learn(config: DictConfig, recipe: PartRecipe) -> TextureModel:
    image = texture_of(config.texture)
    maps = map_files(config.maps)
    return fit(image, recipe, seed=config.seed, device=config.device, progress=True, maps=maps)


def _bit_depths(model: TextureModel, output: Path, requested: int | None) -> dict[str, int]:
    """Choose the bits a sample for the "image" and each map: by default, those of its source."""
    if model.can(MapSynthesizer):
        depths = model.able_to(MapSynthesizer, "synthesize").depths()
    else:
        depths = {"image": 8}
    if format_of(output) == "EXR":  # half floats would round 16-bit integers
        return dict.fromkeys(depths, requested or 32)
    if requested:
        depths["image"] = requested
    elif requested is None and depths["image"] == 32 and output.suffix.lower() == ".png":
        depths["image"] = 16  # PNG holds no floats, such as those of an evenly lit source
    return depths


def _path_for(name: str, bits: int, output: Path) -> Path:
    """Return `output` for the image, and for a map a file beside it that holds the map's depth."""
    if name == "image":
        return output
    if bits == 8 or output.suffix.lower() in (".tif", ".tiff", ".exr"):
        suffix = output.suffix
    elif bits == 16:
        suffix = ".png"
    else:
        suffix = ".tif"
    safe_name = re.sub(r"[^\w.-]", "_", name)  # it may come from a file, and must name no folder
    return output.with_name(f"{output.stem}_{safe_name}{suffix}")


def _with_metadata_from(source: Picture, picture: Picture) -> Picture:
    """Copy the source's color profile, gamma and resolution. A new image has no author or date."""
    has_same_channels = source.samples.shape[2] == picture.samples.shape[2]
    profile = source.metadata.profile if has_same_channels else None
    gamma = {name: value for name, value in source.metadata.native.items() if name == "gamma"}
    metadata = Metadata(profile, source.metadata.resolution, kind="PNG", native=gamma)
    return replace(picture, metadata=metadata)
