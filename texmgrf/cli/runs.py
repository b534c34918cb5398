"""What runs record whatever their recipe: their command line, checkpoint and metrics."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from texmgrf.cli.values import task_overrides
from texmgrf.learning.history import History
from texmgrf.recipes.composing import typed_override
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, write_atomically
from texmgrf.support.process import shell_line
from texmgrf.support.progress import log


def typed_command(command: str) -> str:
    """Return the shell line that repeats the running job."""
    return shell_line(["texmgrf", command, *_typed_overrides()])


def begin_history(config: DictConfig, folder: Path, outputs: Sequence[str]) -> History:
    """Return the history of a fit, and say how to resume it. `outputs` are names in `folder`."""
    path = as_path(str(config.checkpoint or folder / "checkpoint.safetensors"))
    if path.resolve() in [(folder / name).resolve() for name in outputs]:
        raise InputError(f"checkpoint is {path}, which the run writes too; choose another name.")
    if config.checkpoint is None and HydraConfig.get().mode == RunMode.RUN:
        log.info("If interrupted, resume by adding %s", shell_line([f"hydra.run.dir={folder}"]))
    return History(path)


def write_metrics(folder: Path, metrics: Mapping[str, object]) -> None:
    """Write `metrics.json`. Its overrides let `gather` tell it from one that another run left."""
    record = json.dumps({**metrics, "overrides": _typed_overrides()}, indent=2)
    write_atomically(folder / "metrics.json", record.encode())


def _typed_overrides() -> list[str]:
    return [typed_override(override) for override in task_overrides()]
