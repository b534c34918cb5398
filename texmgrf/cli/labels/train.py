"""`texmgrf train` for labels, whose synthesis is scored by the measures of materials science."""

import time

import torch
from omegaconf import DictConfig

from texmgrf.cli import runs
from texmgrf.cli.labels.results import (
    axes_of,
    refuse_keys_of_tones,
    sides_of,
    with_suitable_suffix,
)
from texmgrf.cli.labels.sources import Sources
from texmgrf.cli.results import Results
from texmgrf.io.writing import as_picture, write_picture
from texmgrf.labels.fields import LabelFields
from texmgrf.labels.files.stacks import write_labels
from texmgrf.labels.report.pages import LabelResult, label_training_report
from texmgrf.labels.synthesis import synthesize_levels
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.saving import save
from texmgrf.support.errors import InputError, whole_number
from texmgrf.support.files import write_atomically
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import learn

_PREVIEW = "preview.png"  # in clear colors, since the labels' own values may all look black


def run(config: DictConfig, recipe: PartRecipe, results: Results) -> float:
    """Train one model, write the run's files, and return its score."""
    refuse_keys_of_tones(config)
    recipe.given_keys.announce("holdout", "has no effect, as labels are scored on all the slices")
    sides = sides_of(config.size)
    tileable = axes_of(config.tileable, sides)
    seed = whole_number("seed", config.seed, 0)
    sources = Sources.of(config)
    if sources is None:
        raise InputError("texture is missing; add texture=FILE.")
    examples = sources.read(config.device, config.exclude)
    synthesis = with_suitable_suffix(results.folder / "synthesis.png", sides, examples.legend).name
    outputs = [runs.MODEL, synthesis, _PREVIEW, runs.METRICS, runs.REPORT]
    history = runs.begin_history(config, results, outputs)

    began = time.perf_counter()
    model = learn(examples, recipe, seed, history, progress=True)
    save(model, results.path(runs.MODEL))
    fit_seconds = time.perf_counter() - began

    began = time.perf_counter()
    levels = synthesize_levels(model, sides, tileable, seed, given=None, progress=True)
    write_labels(levels, examples.legend, results.path(synthesis))
    synthesis_seconds = time.perf_counter() - began

    log.info("Writing the report.")
    result = LabelResult.of(examples.by_plane, levels, examples.legend)
    write_picture(as_picture(result.preview()), results.path(_PREVIEW))
    fields = model.able_to(LabelFields, "train")
    errors = result.comparison.errors()
    score = sum(errors.values())
    metrics = {
        "texture": sources.title,
        "recipe": model.recipe,
        "seed": seed,
        "score": score,
        "score_is_held_out": False,
        **errors,
        "features": sum(len(layer.field.features) for layer in fields.all_layers),
        "threads": torch.get_num_threads(),
        "fit_seconds": fit_seconds,
        "synthesis_seconds": synthesis_seconds,
    }
    runs.write_metrics(results, {**metrics, "preview": _PREVIEW})
    title = f"texmgrf: {sources.title}"
    command = runs.typed_command("train")
    page = label_training_report(title, command, result, metrics, fields, history)
    write_atomically(results.path(runs.REPORT), page.encode(errors="replace"))

    runs.finish(results, outputs)
    history.discard_checkpoint()
    return score
