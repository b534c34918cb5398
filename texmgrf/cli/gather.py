"""`texmgrf gather`: the runs of a sweep as one table and one contact sheet."""

import contextlib
import json
from pathlib import Path
from typing import Any

from texmgrf.cli.folders import write_table
from texmgrf.images.reading import read_image
from texmgrf.recipes.composing import typed_override
from texmgrf.report.figures import contact_sheet, png
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, require_writable, write_atomically

_COLUMNS = ["texture", "recipe", "seed", "score", "score_is_held_out", "features"]
_COLUMNS += ["fit_seconds", "synthesis_seconds", "order_distance"]
_MOST_TILES = 120


def run(config: Any) -> None:
    sweep = as_path(str(config.sweep))
    runs = [path.parents[1] for path in sweep.rglob(".hydra/overrides.yaml")]
    if not runs:
        raise InputError(f"{sweep} holds no training runs; give the folder that a sweep wrote.")
    folder = require_writable(as_path(str(config.output or sweep)) / "sweep.csv").parent
    runs.sort(key=lambda path: (path.parent, len(path.name), path.name))
    overrides = [_overrides(path) for path in runs]
    shared = set(overrides[0]).intersection(*overrides[1:])
    rows, tiles = [], []
    for path, settings in zip(runs, overrides, strict=True):
        varied = [setting for setting in settings if setting not in shared]
        metrics, problem = _outcome(path, settings)
        if metrics:
            caption = "\n".join([*varied, _distances(metrics)])
            tiles.append((caption, metrics["picture"]))
        cells = [metrics.get(column, "") for column in _COLUMNS]
        rows.append([path.as_posix(), " ".join(varied), *cells, problem])
    write_table(folder / "sweep.csv", [["run", "overrides", *_COLUMNS, "error"], *rows])
    if tiles:
        write_atomically(folder / "sweep.png", png(contact_sheet(tiles[:_MOST_TILES])))
    print(f"{len(tiles)} of {len(runs)} runs finished. Wrote the results to {folder}")
    if len(tiles) > _MOST_TILES:
        print(f"The contact sheet shows the first {_MOST_TILES}.")


def _distances(metrics: dict[str, Any]) -> str:
    score = f"score {metrics['score']:.3f}"
    order = metrics.get("order_distance")  # a run of an earlier release has none
    return score if order is None else f"{score}, order {order:.2f}"


def _outcome(run: Path, overrides: list[str]) -> tuple[dict[str, Any], str]:
    """A run's metrics and picture, or why it has none. Its folder may hold an earlier run's."""
    if (run / "error.txt").exists():
        return {}, (run / "error.txt").read_text("utf-8")
    with contextlib.suppress(OSError, ValueError, KeyError):
        metrics = json.loads((run / "metrics.json").read_bytes())
        if metrics["overrides"] == overrides:
            picture = read_image(run / "synthesis.png")[:, :256, :256].clone()
            return {**metrics, "picture": picture}, ""
    return {}, "unfinished"


def _overrides(run: Path) -> list[str]:
    import yaml

    listed = yaml.safe_load((run / ".hydra" / "overrides.yaml").read_bytes())
    return [typed_override(str(override)) for override in listed or []]
