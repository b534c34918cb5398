"""`texmgrf train` fits a model, synthesizes from it, scores the synthesis and writes a report."""

import math
import time
from dataclasses import dataclass

import torch
from omegaconf import DictConfig
from torch import Tensor

from texmgrf.cli import runs
from texmgrf.cli.labels import train as for_labels
from texmgrf.cli.results import Results
from texmgrf.cli.syntheses import SynthesisFiles
from texmgrf.cli.values import (
    files_at,
    map_files,
    optional_text,
    paths_of,
    refuse_keys_of_labels,
    size_of,
    task_overrides,
    texture_places,
    wraps_of,
)
from texmgrf.io.convert import as_example
from texmgrf.io.examples import ExampleImage, Examples
from texmgrf.io.folders import is_folder
from texmgrf.io.materials import as_maps
from texmgrf.io.picture import Picture
from texmgrf.io.reading import read_picture
from texmgrf.io.textures import find_texture, is_known, label
from texmgrf.labels.files.slices import PLANES
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.ops.geometry import Size
from texmgrf.parts.capabilities import LabelSynthesizer, Synthesizer
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.recipes.named import build_recipe
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.report.page import SHOWN_SIDE
from texmgrf.report.pseudolikelihood import held_out_bits
from texmgrf.report.scores import order_distance, patch_distance
from texmgrf.report.training import Run, training_report
from texmgrf.saving import save
from texmgrf.support.errors import real_number, usable_device, whole_number
from texmgrf.support.files import as_path, write_atomically
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import learn
from texmgrf.tasks.synthesis import synthesis_stages, synthesize

_MOST_HELD_OUT_SHARE = 0.5
_LEAST_HELD_OUT_ROWS = 48  # the score's coarsest octave still holds a patch
_LEAST_SCORED_SIDE = 64  # in place of a smaller synthesis, one of the default size is scored
_TILE_SIZE = (192, 192)  # for the report, which shows it two by two
_SYNTHESIS = "synthesis.png"
_OUTPUTS = (runs.MODEL, _SYNTHESIS, runs.METRICS, runs.REPORT)


@dataclass(frozen=True)
class _Job:
    """Where a run writes, and the checked values of the keys of its synthesis."""

    results: Results
    size: Size
    tileable: bool | str
    seed: int


@dataclass(frozen=True)
class _Source:
    """The image with which the synthesis is compared. Of several, the first stands for all.

    Attributes:
        image: The (C, H, W) image.
        known: Its (H, W) usable pixels.
        training_rows: How many rows are learned from. Those below are held out for the score.
        file: What its file holds, if it is a single one.
    """

    image: Tensor
    known: Tensor
    training_rows: int
    file: Picture | None

    def training_examples(self) -> Examples:
        rows = self.training_rows
        examples = Examples(ExampleImage("image", self.image[:, :rows], self.known[:rows]))
        examples.note_storage(0, self.file)
        return examples

    def image_for(self, model: TextureModel) -> Tensor:
        """Return the image with as many channels as the model's syntheses have."""
        if len(self.image) == 1:
            return self.image.expand(model.channels, -1, -1)
        return self.image[: model.channels]


def run(config: DictConfig) -> float:
    """Train one model, and return its score for a sweeper to minimize.

    Of a model that cannot synthesize, only the model file is written, and the score is NaN.
    """
    with runs.staged_run(config) as results:
        recipe = build_recipe(config, task_overrides())
        if recipe.offers(LabelSynthesizer):
            return for_labels.run(config, recipe, results)
        return _run_for_tones(config, recipe, results)


def _run_for_tones(config: DictConfig, recipe: PartRecipe, results: Results) -> float:
    refuse_keys_of_labels(config, PLANES)
    job = _Job(
        results,
        size=size_of(config.size),
        tileable=wraps_of(config.tileable),
        seed=whole_number("seed", config.seed, 0),
    )
    folder_examples = _folder_examples(config)
    source = _source(config, recipe, folder_examples)
    maps = _training_maps(config, source)
    outputs = _OUTPUTS if recipe.offers(Synthesizer) else [runs.MODEL]
    history = runs.begin_history(config, results, outputs)

    began = time.perf_counter()
    examples = folder_examples or source.training_examples()
    model = learn(examples, recipe, job.seed, history, progress=True, maps=maps, advises=True)
    save(model, results.path(runs.MODEL))
    if not recipe.offers(Synthesizer):
        runs.finish(results, outputs)
        return math.nan
    fit_seconds = time.perf_counter() - began

    score = _evaluate(config, job, source, model, history, fit_seconds)
    runs.finish(results, outputs)
    history.discard_checkpoint()
    return score


def _folder_examples(config: DictConfig) -> Examples | None:
    """Return the images of a folder or a list, or None if `texture` names one image."""
    name = paths_of(config.texture)
    # A known texture comes before a folder that happens to have its name.
    if isinstance(name, str) and (not is_folder(name) or is_known(name)):
        return None
    return Examples(name, paths_of(config.exclude) if config.exclude else None, config.device)


def _source(config: DictConfig, recipe: PartRecipe, folder_examples: Examples | None) -> _Source:
    """Read the image, and hold out its last rows if it is the only one and a score is made."""
    file = None
    if folder_examples is None:
        name = str(config.texture)
        file = read_picture(name) if as_path(name).is_file() else None
        image, known = _read_texture(config, file)
    else:
        _, image, known, _ = next(iter(folder_examples), None) or folder_examples.windows()[0]

    share = real_number("holdout", config.holdout, 0, _MOST_HELD_OUT_SHARE)
    held_out_rows = 0
    if not recipe.offers(Synthesizer):
        recipe.given_keys.announce("size tileable holdout", "has no effect, as no picture is made")
    elif share:
        if folder_examples is None:
            held_out_rows = _held_out_rows(known, share)
        if not held_out_rows:
            recipe.given_keys.announce("holdout", "has no effect, as no rows can be held out")
    return _Source(image, known, training_rows=len(known) - held_out_rows, file=file)


def _read_texture(config: DictConfig, file: Picture | None) -> tuple[Tensor, Tensor]:
    """Return the (C, H, W) image of a file or a known texture, and its (H, W) usable pixels."""
    device = usable_device(config.device)
    name = str(config.texture)
    texture = find_texture(name)[0] if file is None else file
    image, known = as_example(texture, optional_text(config.exclude))
    log.info("Texture: %s, %dx%d.", label(name), *known.shape)
    return image.to(device), known.to(device)


def _held_out_rows(known: Tensor, share: float) -> int:
    """Count the rows in the bottom `share` of an image, or 0 unless they are enough and usable."""
    rows = int(share * len(known))
    return rows if rows >= _LEAST_HELD_OUT_ROWS and known[-rows:].all() else 0


def _training_maps(config: DictConfig, source: _Source) -> dict[str, Tensor]:
    maps = as_maps(map_files(config.maps), source.image)
    return {name: image[:, : source.training_rows] for name, image in maps.items()}


def _evaluate(
    config: DictConfig,
    job: _Job,
    source: _Source,
    model: TextureModel,
    history: History,
    fit_seconds: float,
) -> float:
    """Write a synthesis, its metrics and the report, and return the score."""
    began = time.perf_counter()
    stages = synthesis_stages(model, job.size, job.tileable, job.seed, SHOWN_SIDE)
    synthesis = stages[-1].image
    sources = files_at(texture_places(config))
    files = SynthesisFiles.of(model, job.results.folder / _SYNTHESIS, None, sources)
    files.write({"image": synthesis}, job.results)
    synthesis_seconds = time.perf_counter() - began

    texture = label(str(config.texture))
    scores = _scores(job, source, model, synthesis)
    metrics = {
        "texture": texture,
        "recipe": model.recipe,
        "seed": job.seed,
        **scores,
        "pseudolikelihood_bits": _pseudolikelihood_bits(source, model),
        "features": _feature_count(model),
        "threads": torch.get_num_threads(),
        "fit_seconds": fit_seconds,
        "synthesis_seconds": synthesis_seconds,
    }
    runs.write_metrics(job.results, metrics)

    log.info("Writing the report.")
    shown = Run(
        title=f"texmgrf: {texture}",
        command=runs.typed_command("train"),
        source=source.image_for(model),
        known=source.known,
        stages=stages,
        tile=_tile(job, model, synthesis),
        model=model,
        history=history,
        metrics=metrics,
    )
    write_atomically(job.results.path(runs.REPORT), training_report(shown).encode(errors="replace"))
    return scores["score"]


def _scores(job: _Job, source: _Source, model: TextureModel, synthesis: Tensor) -> dict[str, float]:
    """Compare a synthesis with the source. The patches are those of the held-out rows, if any."""
    if min(job.size) < _LEAST_SCORED_SIDE:
        synthesis = synthesize(model, seed=job.seed)
    image = source.image_for(model)
    is_held_out = source.training_rows < len(source.known)
    first_row = source.training_rows if is_held_out else 0
    return {
        "score": patch_distance(image[:, first_row:], synthesis, source.known[first_row:]),
        "score_is_held_out": is_held_out,
        "order_distance": order_distance(image, synthesis, source.known),
    }


def _pseudolikelihood_bits(source: _Source, model: TextureModel) -> float | None:
    fields = model.find(Fields)
    if fields is None:
        return None
    return held_out_bits(fields.layers, source.image_for(model), source.known, source.training_rows)


def _feature_count(model: TextureModel) -> int:
    """Count the features of the layout field or, if there is none, of all the other fields."""
    if model.find(LayoutField):
        return len(model.layout_field.features)
    fields = model.find(Fields)
    layers = fields.all_layers if fields else []
    return sum(len(layer.field.features) for layer in layers)


def _tile(job: _Job, model: TextureModel, synthesis: Tensor) -> Tensor:
    """Return the synthesis if it joins along both axes, or else a small one that does."""
    if job.tileable is True:
        return synthesis
    return synthesize(model, _TILE_SIZE, tileable=True, seed=job.seed)
