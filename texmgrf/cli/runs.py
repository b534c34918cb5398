"""What a run of `train` records whatever its recipe: configs, command line, checkpoint, metrics."""

import contextlib
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from texmgrf.cli.results import Results
from texmgrf.cli.settings import task_overrides
from texmgrf.learning.history import History
from texmgrf.recipes.composing import typed_override
from texmgrf.support.errors import InputError
from texmgrf.support.files import write_atomically
from texmgrf.support.partials import clear_abandoned
from texmgrf.support.process import shell_line
from texmgrf.support.progress import log

MODEL = "model.safetensors"
SYNTHESIS = "synthesis.png"
METRICS = "metrics.json"
REPORT = "report.html"
SOURCE = ".source.png"  # a piece of it, for the sheet of `gather`
SHEET_SIDE = 256  # of the pictures on that sheet
CHECKPOINT = "checkpoint.safetensors"
CONFIGS = ".hydra"
# Hydra writes here before a job is even checked, so the configs of the last results stay whole.
PENDING_CONFIGS = ".hydra.pending"
_CONFIG_FILES = ("config.yaml", "hydra.yaml", "overrides.yaml")


@contextlib.contextmanager
def run_folder() -> Iterator[Path]:
    """Give the folder that Hydra has made for the job, and tidy it even if the job fails."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    try:
        yield folder
    finally:
        if hydra.mode == RunMode.RUN:  # of a sweep's failed job, `gather` reads the configs
            shutil.rmtree(folder / PENDING_CONFIGS, ignore_errors=True)


def begin(results: Results, names: Sequence[str], checkpoint: Path) -> History:
    """Check the names of the results, keep the configs among them, and return the fit's history."""
    results.require_free(names)
    folder = results.folder
    if checkpoint.resolve() in [(folder / name).resolve() for name in names]:
        raise InputError(f"checkpoint is {checkpoint}, which the run writes too; choose another.")
    for name in _CONFIG_FILES:
        with contextlib.suppress(FileNotFoundError):  # hydra.output_subdir may be another
            content = (folder / PENDING_CONFIGS / name).read_bytes()
            write_atomically(results.path(f"{CONFIGS}/{name}"), content)
    if checkpoint == folder / CHECKPOINT and HydraConfig.get().mode == RunMode.RUN:
        log.info("If interrupted, resume by adding %s", shell_line([f"output={folder}"]))
    clear_abandoned(checkpoint.parent)
    return History(checkpoint)


def finish(results: Results, history: History) -> None:
    """Put a complete run's files in place. Only then is its checkpoint of no more use."""
    results.commit()
    shutil.rmtree(results.folder / PENDING_CONFIGS, ignore_errors=True)
    history.discard_checkpoint()


def typed_command(command: str) -> str:
    """Return the shell line that repeats the running job."""
    return shell_line(["texmgrf", command, *_typed_overrides()])


def write_metrics(results: Results, metrics: Mapping[str, object]) -> None:
    """Write `metrics.json`. Its overrides let `gather` tell it from one that another run left."""
    record = json.dumps({**metrics, "overrides": _typed_overrides()}, indent=2)
    write_atomically(results.path(METRICS), record.encode())


def _typed_overrides() -> list[str]:
    return [typed_override(override) for override in task_overrides()]
