"""`texmgrf gather` collects the training runs of a sweep in one table and one contact sheet."""

import contextlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from omegaconf import DictConfig
from torch import Tensor

from texmgrf.cli.owners import Owner
from texmgrf.cli.results import say, staged
from texmgrf.cli.runs import CONFIGS, METRICS, PENDING_CONFIGS, SYNTHESIS
from texmgrf.cli.settings import read_settings
from texmgrf.cli.tables import write_table
from texmgrf.io.reading import read_image
from texmgrf.recipes.composing import typed_override
from texmgrf.report.figures import contact_sheet, png
from texmgrf.support.errors import InputError
from texmgrf.support.files import write_atomically
from texmgrf.support.progress import log

_COMMON_METRICS = [
    "texture",
    "recipe",
    "seed",
    "score",
    "score_is_held_out",
    "features",
    "fit_seconds",
    "synthesis_seconds",
    "order_distance",
    "pseudolikelihood_bits",
]
_LABEL_METRICS = ["fraction_error", "two_point_error", "lineal_path_error", "connectivity_error"]
_MOST_TILES = 120
_TILE_SIDE = 256
_TABLE = "sweep.csv"
_SHEET = "sweep.png"
_ERROR = "error.txt"


@dataclass(frozen=True)
class Settings:
    """The keys of conf/gather.yaml."""

    sweep: Path
    output: Path | None


class _Outcome(NamedTuple):
    """A finished run's metrics and a (C, h, w) corner of its synthesis, or why it has neither."""

    metrics: dict[str, Any]
    synthesis: Tensor | None = None
    error: str = ""


def run(config: DictConfig) -> None:
    """Write `sweep.csv`, with a row for each run, and `sweep.png` for those that finished."""
    settings = read_settings(Settings, config)
    runs = _run_folders(settings.sweep)
    folder = settings.output or settings.sweep
    all_overrides = [_read_overrides(run_folder) for run_folder in runs]
    shared = set(all_overrides[0]).intersection(*all_overrides[1:])

    outcomes = list(map(_read_outcome, runs, all_overrides))
    of_labels = [name for name in _LABEL_METRICS if any(name in x.metrics for x in outcomes)]
    columns = [*_COMMON_METRICS, *of_labels]

    rows = [["run", "overrides", *columns, "error"]]
    tiles = []
    for run_folder, overrides, outcome in zip(runs, all_overrides, outcomes, strict=True):
        varied = [override for override in overrides if override not in shared]
        if outcome.synthesis is not None:
            caption = "\n".join([*varied, _distances(outcome.metrics)])
            tiles.append((caption, outcome.synthesis))
        cells = [outcome.metrics.get(name, "") for name in columns]
        rows.append([run_folder.as_posix(), " ".join(varied), *cells, outcome.error])

    with staged(Owner("gather", accumulates=False), folder, inputs=()) as results:
        if tiles:
            write_atomically(results.path(_SHEET), png(contact_sheet(tiles[:_MOST_TILES])))
        write_table(results.path(_TABLE), rows)
        results.commit()
    say(f"{len(tiles)} of {len(runs)} runs finished. Wrote the results to {folder}")
    if len(tiles) > _MOST_TILES:
        print(f"The contact sheet shows the first {_MOST_TILES}.")


def _run_folders(sweep: Path) -> list[Path]:
    """Find the runs below a folder. Shorter names come first, so that job 2 precedes job 10."""
    patterns = (f"{configs}/overrides.yaml" for configs in (CONFIGS, PENDING_CONFIGS))
    found = {path.parents[1] for pattern in patterns for path in sweep.rglob(pattern)}
    runs = [path for path in found if path.parent.suffix != ".partial"]  # a stage holds no run
    if not runs:
        raise InputError(f"{sweep} holds no training runs; give the folder that a sweep wrote.")
    return sorted(runs, key=lambda path: (path.parent, len(path.name), path.name))


def _read_overrides(run_folder: Path) -> list[str]:
    """Read the overrides of a folder's results or, if it has none or an error, of its last job."""
    path = run_folder / CONFIGS / "overrides.yaml"
    pending = run_folder / PENDING_CONFIGS / "overrides.yaml"
    if pending.exists() and (not path.exists() or (run_folder / _ERROR).exists()):
        path = pending
    try:
        listed = yaml.safe_load(path.read_bytes())
        return [typed_override(str(override)) for override in listed or []]
    except (OSError, TypeError, yaml.YAMLError):
        log.warning("Skipping %s: it is damaged.", path)
        return []


def _read_outcome(run_folder: Path, overrides: list[str]) -> _Outcome:
    error_file = run_folder / _ERROR
    if error_file.exists():
        return _Outcome({}, error=error_file.read_text("utf-8", errors="replace"))
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        metrics = json.loads((run_folder / METRICS).read_bytes())
        if metrics["overrides"] == overrides:  # or else an earlier run left the file there
            synthesis = read_image(run_folder / metrics.get("preview", SYNTHESIS))
            corner = synthesis[:, :_TILE_SIDE, :_TILE_SIDE].clone()  # a view would keep it all
            return _Outcome(metrics, corner)
    return _Outcome({}, error="unfinished")


def _distances(metrics: dict[str, Any]) -> str:
    score = f"score {metrics['score']:.3f}"
    order = metrics.get("order_distance")  # a run of labels has none
    return score if order is None else f"{score}, order {order:.2f}"
