"""Keep every job of a sweep: give each its own files, and refuse a launch that would lose one."""

import contextlib
import hashlib
import os
import re
import shutil
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any, cast

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write
from omegaconf.errors import InterpolationResolutionError

from texmgrf.cli import exits
from texmgrf.support.files import as_path

ERROR_FILE = "error.txt"  # in the folder of a job that has failed
_WRITTEN_KEYS = ("output", "report", "checkpoint")
_NAMES_OF_ONE_JOB = ("hydra.job.num", "hydra.job.id", "override_dirname")
_DIGEST_LENGTH = 6  # of a sweep's path, which tells apart sweeps with one name
_GPU_REQUESTS = ("gpus_per_node", "gpus_per_task", "gres")


class LaunchChecks(Callback):
    """Hydra calls these before it makes any folder. They exit, as it only warns of an error."""

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        """Refuse a launcher or a folder that a single run would ignore."""
        if not config.hydra.launcher._target_.endswith(".BasicLauncher"):
            exits.refuse("A launcher runs only sweeps; add -m, even for one job.")
        _require_folder_key(config, "hydra.run.dir", ignored="hydra.sweep.dir")

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        """Refuse a sweep that cannot start or would lose a job, and ask for its GPUs."""
        launcher = config.hydra.launcher
        if launcher._target_.endswith(".SlurmLauncher") and not shutil.which("sbatch"):
            exits.refuse(
                "This launcher needs Slurm, but there is no sbatch here; run it on the cluster, "
                "or rehearse with hydra/launcher=slurm_local."
            )
        if launcher.get("n_jobs") == 0:
            exits.refuse("hydra.launcher.n_jobs is 0; give 1 or more, or -1 for one job a core.")
        _require_folder_key(config, "hydra.sweep.dir", ignored="hydra.run.dir")
        _require_a_folder_for_each_job(config)
        with contextlib.suppress(InterpolationResolutionError):  # Hydra is about to report it
            _require_no_other_sweep(config)
        if "gpus_per_node" in launcher and _uses_a_gpu(config):
            _request_a_gpu(launcher)


def _overrides(config: DictConfig) -> list[str]:
    """The command line's settings and the experiment's swept ones, with nothing resolved."""
    typed = cast(list[str], OmegaConf.to_container(config.hydra.overrides.task))
    swept = config.hydra.sweeper.get("params") or {}
    return [*typed, *(f"{key}={values}" for key, values in swept.items())]


def _require_folder_key(config: DictConfig, used: str, ignored: str) -> None:
    overrides = cast(list[str], OmegaConf.to_container(config.hydra.overrides.hydra))
    keys = {override.partition("=")[0] for override in overrides}
    if ignored in keys and used not in keys:
        exits.refuse(f"{ignored} has no effect here; give {used}, or add or omit -m.")


def _require_a_folder_for_each_job(config: DictConfig) -> None:
    sweep = cast(dict[str, Any], OmegaConf.to_container(config.hydra.sweep))
    pattern = f"{sweep['dir']}/{sweep['subdir']}"
    if any(name in pattern for name in _NAMES_OF_ONE_JOB):
        return
    interpolated = " ".join(re.findall(r"\$\{.*?\}", pattern))
    for override in OverridesParser.create().parse_overrides(_overrides(config)):
        is_named = re.search(rf"\b{re.escape(override.key_or_group)}\b", interpolated)
        if override.is_sweep_override() and not is_named:
            exits.refuse(
                f"Jobs that differ in {override.key_or_group} would share the folder {pattern}; "
                "add ${hydra.job.num} to hydra.sweep.subdir."
            )


def _require_no_other_sweep(config: DictConfig) -> None:
    """The same sweep may be repeated, and so resume. Another would replace the jobs by number."""
    folder = Path(config.hydra.sweep.dir)
    record = folder / "multirun.yaml"  # which Hydra writes
    if not record.is_file() or _identity(OmegaConf.load(record)) == _identity(config):
        return
    if any(job.is_dir() and not _has_only_failed(job) for job in folder.glob("[!.]*")):
        exits.refuse(f"{folder} holds the jobs of another sweep; choose another folder.")


def _has_only_failed(job: Path) -> bool:
    return [path.name for path in job.glob("[!.]*")] == [ERROR_FILE]


def _identity(config: Any) -> tuple[str, list[str]]:
    return config.hydra.job.config_name, sorted(_overrides(config))


def _uses_a_gpu(config: DictConfig) -> bool:
    swept = [override for override in _overrides(config) if override.startswith("device=")]
    return any("cuda" in str(device) for device in (config.device, *swept))


def _request_a_gpu(launcher: DictConfig) -> None:
    """A job that has asked for none is shown none."""
    if all(launcher.get(key) is None for key in _GPU_REQUESTS):
        with read_write(launcher):
            launcher.gpus_per_node = 1


def give_own_files(config: DictConfig, job_folder: Path, sweep_folder: Path) -> None:
    """Move each file or folder that a job writes to a place that no other job has.

    That is its own folder. A path that leads out of it gets the sweep's and the job's names.
    """
    sweep_folder = sweep_folder.resolve()
    digest = hashlib.sha256(bytes(sweep_folder)).hexdigest()[:_DIGEST_LENGTH]
    job_name = os.path.relpath(job_folder.resolve(), sweep_folder)
    sweep_and_job = Path(f"{sweep_folder.name}-{digest}", job_name)
    for key in _WRITTEN_KEYS:
        if config.get(key) is None:
            continue
        given = str(config[key])
        path = as_path(given)
        if path.is_absolute() or ".." in path.parts:
            path = Path(os.path.normpath(path.absolute()))
            own = path.parent / sweep_and_job / path.name
        else:
            own = job_folder / path
        ending = "/" if given.endswith("/") else ""  # which marks a folder
        config[key] = f"{own}{ending}".replace("${", r"\${")  # a path holds no interpolation


def lost_job(error: BaseException) -> str | None:
    """Describe in one line a launcher's error for a job that was killed or never began."""
    if isinstance(error, BrokenExecutor):
        return (
            "A job of the sweep was killed, most often for lack of memory. Finished jobs are kept; "
            "repeat the sweep with a lower hydra.launcher.n_jobs."
        )
    if type(error).__module__.startswith("submitit."):
        reason = " ".join(str(error).strip().splitlines()[:2])
        return (
            f"A job of the sweep was lost: {reason} Finished jobs are kept, and the logs are in "
            "the sweep's folder .submitit."
        )
    return None
