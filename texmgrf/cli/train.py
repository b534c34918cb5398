"""`texmgrf train` fits a model, synthesizes from it, scores the synthesis and writes a report."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig

from texmgrf.cli import runs
from texmgrf.cli.kinds.base import Kind, Share, TextureSettings
from texmgrf.cli.kinds.choice import kind_of
from texmgrf.cli.owners import Owner
from texmgrf.cli.results import Results, say, staged
from texmgrf.cli.settings import announce_idle, read_settings
from texmgrf.io.writing import write_image
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.parts.capabilities import Synthesizer
from texmgrf.report.assessment import Training
from texmgrf.saving import save
from texmgrf.support.errors import InputError
from texmgrf.support.files import write_atomically
from texmgrf.support.progress import log

_TRAIN = Owner("train", accumulates=False)
_PREVIEW = "preview.png"


@dataclass(frozen=True, kw_only=True)
class Settings(TextureSettings):
    """The keys of conf/train.yaml."""

    holdout: Share
    checkpoint: Path | None

    def __post_init__(self) -> None:
        if not self.sources:
            raise InputError("texture is missing; add texture=FILE.")


def run(config: DictConfig) -> float:
    """Train one model, and return its score for a sweeper to minimize.

    Of a model that cannot synthesize, only the model file is written, and the score is NaN.
    """
    with runs.run_folder() as folder:
        settings = read_settings(Settings, config)
        checkpoint = settings.checkpoint or folder / runs.CHECKPOINT
        with (
            settings.searching(_TRAIN, checkpoint) as inputs,
            staged(_TRAIN, folder, inputs) as results,
        ):
            return _train(settings, checkpoint, results)


def _train(settings: Settings, checkpoint: Path, results: Results) -> float:
    kind = kind_of(settings)
    output = results.folder / runs.SYNTHESIS
    output = output.with_suffix(kind.suffix(output))
    names = [runs.MODEL]
    synthesizes = settings.recipe.offers(Synthesizer)
    if synthesizes:
        names += [output.name, *([_PREVIEW] if kind.has_preview else []), runs.METRICS, runs.REPORT]
    else:
        announce_idle(["size", "tileable", "holdout"], "as no picture is made")
    history = runs.begin(results, names, checkpoint)

    began = time.perf_counter()
    model = kind.learn(history)
    save(model, results.path(runs.MODEL))
    fit_seconds = time.perf_counter() - began

    score = math.nan
    if synthesizes:
        score = _evaluate(kind, model, history, fit_seconds, output, results)
    runs.finish(results, history)
    say(f"Wrote {', '.join(names)} to {results.folder}")
    return score


def _evaluate(
    kind: Kind[Any],
    model: TextureModel,
    history: History,
    fit_seconds: float,
    output: Path,
    results: Results,
) -> float:
    """Write a synthesis, its metrics and the report, and return the score."""
    began = time.perf_counter()
    [synthesis] = kind.syntheses(model, 1)
    kind.write(synthesis, model, output, results)
    synthesis_seconds = time.perf_counter() - began

    log.info("Writing the report.")
    assessment = kind.assess(synthesis, model)
    metrics = {
        "texture": kind.title,
        "recipe": model.recipe,
        "seed": kind.settings.seed,
        **assessment.metrics(),
        "threads": torch.get_num_threads(),
        "fit_seconds": fit_seconds,
        "synthesis_seconds": synthesis_seconds,
    }
    if kind.has_preview:
        write_image(assessment.preview(), results.path(_PREVIEW))
    source = assessment.source_preview()[:, : runs.SHEET_SIDE, : runs.SHEET_SIDE]
    write_image(source, results.path(runs.SOURCE))
    runs.write_metrics(results, metrics | ({"preview": _PREVIEW} if kind.has_preview else {}))
    page = assessment.page(kind.title, runs.typed_command("train"), Training(metrics, history))
    write_atomically(results.path(runs.REPORT), page.encode(errors="replace"))
    return float(metrics["score"])
