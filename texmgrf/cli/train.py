"""`texmgrf train`: fit, synthesize, score and report."""

import json
import math
import time
from pathlib import Path
from typing import Any

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from torch import Tensor

from texmgrf.cli.values import map_files, size_of, task_overrides, wraps_of
from texmgrf.images.convert import as_example
from texmgrf.images.examples import ExampleImage, Examples
from texmgrf.images.folders import is_folder
from texmgrf.images.materials import as_maps
from texmgrf.images.textures import find_texture, is_known, label
from texmgrf.images.writing import as_picture, write_picture
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.parts.capabilities import Synthesizer
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.recipes.composing import typed_override
from texmgrf.recipes.named import build_recipe
from texmgrf.report.page import SHOWN_SIDE
from texmgrf.report.scores import order_distance, patch_distance
from texmgrf.report.training import Run, training_report
from texmgrf.support.errors import InputError, real_number, usable_device, whole_number
from texmgrf.support.files import as_path, require_writable, write_atomically
from texmgrf.support.process import shell_line
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import learn, save
from texmgrf.tasks.synthesis import synthesis_stages, synthesize

_LEAST_HELD_OUT_ROWS = 48  # the score's coarsest octave still holds a patch
_TILE = (192, 192)  # for the report, which shows it two by two
_OUTPUTS = ("model.safetensors", "synthesis.png", "metrics.json", "report.html")


def run(config: Any) -> float:
    """Returns the score, for a sweeper to minimize."""
    hydra = HydraConfig.get()
    folder = require_writable(Path(hydra.runtime.output_dir, "model.safetensors")).parent
    recipe = build_recipe(config, task_overrides())
    size = size_of(config.size)
    tileable = wraps_of(config.tileable)
    seed = whole_number("seed", config.seed, 0)
    sources = _sources(config)
    image, known = _example(config, sources)
    share = real_number("holdout", config.holdout, 0, 0.5)
    # Only a synthesis is scored, and of several images the first stands for all.
    is_scored = recipe.offers(Synthesizer)
    rows = _training_rows(known, share if is_scored and sources is None else 0)
    if not is_scored:
        recipe.given_keys.announce("size tileable holdout", "has no effect, as no picture is made")
    elif share and rows == len(known):
        recipe.given_keys.announce("holdout", "has no effect, as no rows can be held out")
    maps = {name: x[:, :rows] for name, x in as_maps(map_files(config.maps), image).items()}
    history = History(_checkpoint(config, folder))

    began = time.perf_counter()
    if config.checkpoint is None and hydra.mode == RunMode.RUN:
        log.info("If interrupted, resume by adding %s", shell_line([f"hydra.run.dir={folder}"]))
    sources = sources or Examples(ExampleImage("image", image[:, :rows], known[:rows]))
    model = learn(sources, recipe, seed, history, True, maps)
    save(model, folder / "model.safetensors")
    if not is_scored:
        print(f"Wrote model.safetensors to {folder}")
        return math.nan
    fitted = time.perf_counter()
    stages = synthesis_stages(model, size, tileable, seed, SHOWN_SIDE)
    made = stages[-1].image
    image = image.expand(model.channels, -1, -1) if len(image) == 1 else image[: model.channels]
    write_picture(as_picture(made), folder / "synthesis.png")
    finished = time.perf_counter()

    is_held_out = rows < len(known)
    scored_rows = slice(rows if is_held_out else 0, None)
    scored = made if min(size) >= 64 else synthesize(model, seed=seed)
    metrics: dict[str, Any] = {
        "texture": label(str(config.texture)),
        "recipe": model.recipe,
        "seed": seed,
        "score": patch_distance(image[:, scored_rows], scored, known[scored_rows]),
        "score_is_held_out": is_held_out,
        "order_distance": order_distance(image, scored, known),
        "features": _feature_count(model),
        "threads": torch.get_num_threads(),
        "fit_seconds": fitted - began,
        "synthesis_seconds": finished - fitted,
    }
    overrides = [typed_override(override) for override in task_overrides()]
    record = json.dumps({**metrics, "overrides": overrides}, indent=2)
    write_atomically(folder / "metrics.json", record.encode())
    log.info("Writing the report.")
    tile = made if tileable is True else synthesize(model, _TILE, tileable=True, seed=seed)
    command = shell_line(["texmgrf", "train", *overrides])
    title = f"texmgrf: {metrics['texture']}"
    page = training_report(Run(title, command, image, known, stages, tile, model, history, metrics))
    write_atomically(folder / "report.html", page.encode(errors="replace"))
    history.discard_checkpoint()
    print(f"Wrote {', '.join(_OUTPUTS)} to {folder}")
    return float(metrics["score"])


def _feature_count(model: TextureModel) -> int:
    """Of the field that lays out the picture, or else of all the others."""
    if model.find(LayoutField):
        return len(model.layout_field.features)
    fields = model.find(Fields)
    layers = fields.all_layers if fields else []
    return sum(len(layer.field.features) for layer in layers)


def _checkpoint(config: Any, folder: Path) -> Path:
    path = as_path(str(config.checkpoint or folder / "checkpoint.safetensors"))
    if path.resolve() in [(folder / name).resolve() for name in _OUTPUTS]:
        raise InputError(f"checkpoint is {path}, which the run writes too; choose another name.")
    return path


def _sources(config: Any) -> Examples | None:
    # A folder that happens to be named like a known texture has never hidden that texture.
    if not is_folder(str(config.texture)) or is_known(str(config.texture)):
        return None
    return Examples(str(config.texture), config.exclude and str(config.exclude), config.device)


def _example(config: Any, sources: Examples | None) -> tuple[Tensor, Tensor]:
    if sources is not None:
        return (next(iter(sources), None) or sources.windows()[0])[1:]
    device = usable_device(config.device)
    if as_path(name := str(config.texture)).is_file():
        image, known = as_example(name, config.exclude and str(config.exclude))
    else:
        image, known = as_example(find_texture(name)[0], config.exclude and str(config.exclude))
    log.info("Texture: %s, %dx%d.", label(str(config.texture)), *known.shape)
    return image.to(device), known.to(device)


def _training_rows(known: Tensor, share: float) -> int:
    """The rows below are held out for the score, if they are enough and all usable."""
    rows = len(known) - int(share * len(known))
    return rows if len(known) - rows >= _LEAST_HELD_OUT_ROWS and known[rows:].all() else len(known)
