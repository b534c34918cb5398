"""What runs record whatever their recipe: their configs, command line, checkpoint and metrics."""

import contextlib
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from texmgrf.cli.owners import Owner
from texmgrf.cli.results import Results, say, staged
from texmgrf.cli.values import files_at, files_of, map_files, task_overrides, texture_places
from texmgrf.io.folders import ignoring
from texmgrf.learning.history import History
from texmgrf.recipes.composing import typed_override
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, write_atomically
from texmgrf.support.partials import clear_abandoned
from texmgrf.support.process import shell_line
from texmgrf.support.progress import log

MODEL = "model.safetensors"
METRICS = "metrics.json"
REPORT = "report.html"
CONFIGS = ".hydra"
# Hydra writes here before a job is even checked, so the configs of the last results stay whole.
PENDING_CONFIGS = ".hydra.pending"
_CONFIG_FILES = ("config.yaml", "hydra.yaml", "overrides.yaml")
_CONFIG_NAMES = [f"{CONFIGS}/{name}" for name in _CONFIG_FILES]


def _unrecorded_results(folder: Path) -> list[str]:
    """Name the results of an earlier release, from its configs and its metrics."""
    names = []
    with contextlib.suppress(OSError):
        if b"name: texmgrf" in (folder / CONFIGS / "hydra.yaml").read_bytes():
            names += [*_CONFIG_NAMES, MODEL]
    with contextlib.suppress(OSError, ValueError, TypeError):
        metrics = json.loads((folder / METRICS).read_bytes())
        if all(key in metrics for key in ("texture", "recipe", "score", "fit_seconds")):
            names += [MODEL, METRICS, REPORT, "synthesis.png"]
            if "preview" in metrics:  # a run of labels
                names += ["preview.png", "synthesis.tif", "synthesis.npy"]
    return names


_TRAIN = Owner("train", _unrecorded_results)


@contextlib.contextmanager
def staged_run(config: DictConfig) -> Iterator[Results]:
    """Begin the results of `train`. Within the block, no folder's earlier results are learned."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    places = texture_places(config)
    with contextlib.ExitStack() as held:
        if hydra.mode == RunMode.RUN:  # of a sweep's failed job, `gather` reads them
            held.callback(shutil.rmtree, folder / PENDING_CONFIGS, ignore_errors=True)
        held.enter_context(ignoring([_checkpoint_path(config, folder)]))
        held.enter_context(_TRAIN.ignoring_results_in(places))
        inputs = [*files_at(places), *files_of(config.exclude), *map_files(config.maps).values()]
        results = held.enter_context(staged(_TRAIN, folder, inputs))
        for name in _CONFIG_FILES:
            with contextlib.suppress(FileNotFoundError):  # hydra.output_subdir may be another
                content = (folder / PENDING_CONFIGS / name).read_bytes()
                write_atomically(results.path(f"{CONFIGS}/{name}"), content)
        yield results


def finish(results: Results, outputs: Sequence[str]) -> None:
    """Put a complete run's files in place."""
    results.commit()
    shutil.rmtree(results.folder / PENDING_CONFIGS, ignore_errors=True)
    say(f"Wrote {', '.join(outputs)} to {results.folder}")


def typed_command(command: str) -> str:
    """Return the shell line that repeats the running job."""
    return shell_line(["texmgrf", command, *_typed_overrides()])


def begin_history(config: DictConfig, results: Results, outputs: Sequence[str]) -> History:
    """Check the names of the `outputs`, say how to resume the fit, and return its history."""
    results.require_free(outputs)
    folder = results.folder
    path = _checkpoint_path(config, folder)
    if path.resolve() in [(folder / name).resolve() for name in outputs]:
        raise InputError(f"checkpoint is {path}, which the run writes too; choose another name.")
    if config.checkpoint is None and HydraConfig.get().mode == RunMode.RUN:
        log.info("If interrupted, resume by adding %s", shell_line([f"hydra.run.dir={folder}"]))
    clear_abandoned(path.parent)
    return History(path)


def _checkpoint_path(config: DictConfig, folder: Path) -> Path:
    return as_path(str(config.checkpoint or folder / "checkpoint.safetensors"))


def write_metrics(results: Results, metrics: Mapping[str, object]) -> None:
    """Write `metrics.json`. Its overrides let `gather` tell it from one that another run left."""
    record = json.dumps({**metrics, "overrides": _typed_overrides()}, indent=2)
    write_atomically(results.path(METRICS), record.encode())


def _typed_overrides() -> list[str]:
    return [typed_override(override) for override in task_overrides()]
