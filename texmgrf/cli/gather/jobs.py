"""Read what the jobs of a sweep left in their folders, and find the keys in which they differ."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from texmgrf.cli import runs
from texmgrf.cli.sweeps import ERROR_FILE
from texmgrf.recipes.composing import SWITCH, typed_override
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

Value = str | float | None  # of a cell. Whole numbers and truth values keep their types.
SEED = "seed"
ECHOED_KEYS = ("texture", "recipe", SEED, "threads")  # settings that the metrics repeat
_OVERRIDES = "overrides.yaml"


@dataclass(frozen=True)
class Job:
    """One training run.

    Attributes:
        folder: Where its results lie.
        configs: The folder of Hydra's record of it.
        overrides: The text of each override, by its key.
        metrics: Its figures. Nested ones have names with dots, such as "diffusivity.1.0".
        picture: The file that shows its synthesis, if it made one.
        error: Why it has no results, or nothing if it has finished.
    """

    folder: Path
    configs: Path
    overrides: dict[str, str]
    metrics: dict[str, Value]
    picture: Path | None = None
    error: str = ""

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read the results of a folder or, if it has none or an error, its last attempt."""
        error_file = folder / ERROR_FILE
        configs = folder / runs.CONFIGS
        pending = folder / runs.PENDING_CONFIGS
        if pending.exists() and (error_file.exists() or not configs.exists()):
            configs = pending
        typed = _read_overrides(configs / _OVERRIDES)
        overrides = {text.partition("=")[0].lstrip("+~"): text for text in typed}

        if error_file.exists():
            reason = " ".join(error_file.read_text("utf-8", errors="replace").split())
            return cls(folder, configs, overrides, {}, error=reason or "failed")
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            metrics = json.loads((folder / runs.METRICS).read_bytes())
            if metrics.pop("overrides") == typed:  # or else an earlier run left the file there
                picture = folder / metrics.pop("preview", runs.SYNTHESIS)
                return cls(folder, configs, overrides, dict(_flattened(metrics)), picture)
        # A recipe that makes no picture leaves only its model.
        has_only_a_model = (folder / runs.MODEL).exists() and not (folder / runs.METRICS).exists()
        is_finished = has_only_a_model and configs != pending
        return cls(folder, configs, overrides, {}, error="" if is_finished else "unfinished")

    def setting(self, key: str) -> Value:
        """Return the value that a key had in this run, whether or not it was given."""
        if key in self.overrides:
            return _typed_value(self.overrides[key])
        if key in ECHOED_KEYS and key in self.metrics:
            return self.metrics[key]
        with contextlib.suppress(OSError, KeyError, TypeError, yaml.YAMLError):
            return _as_cell(self._default(key))
        return None

    def _default(self, key: str) -> object:
        """Look a key up among the options that Hydra chose, and then in the run's config."""
        choices = _read_yaml(self.configs / "hydra.yaml")["hydra"]["runtime"]["choices"]
        if key in choices:
            return choices[key]
        node = _read_yaml(self.configs / "config.yaml")
        for name in key.split("."):
            node = node[name]
        if key == "selectors":  # Hydra notes no choice for a list of options
            return list(node)
        if key.rpartition(".")[0] == "parts":
            return node.get(SWITCH, True) if isinstance(node, dict) else bool(node)
        return node


@dataclass(frozen=True)
class Sweep:
    """The runs below a folder.

    Attributes:
        jobs: In the order in which they were launched.
        settings: For each swept key, its value in each job's folder. A key counts as swept if the
            jobs differ in it.
    """

    jobs: list[Job]
    settings: dict[str, dict[Path, Value]]

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read every training run below a folder."""
        jobs = [Job.read(path) for path in _job_folders(folder)]
        settings = {}
        for key in dict.fromkeys(key for job in jobs for key in job.overrides):
            values = {job.folder: job.setting(key) for job in jobs}
            if len(set(values.values())) > 1:
                settings[key] = values
        return cls(jobs, settings)

    def values(self, job: Job, keys: Iterable[str]) -> dict[str, Value]:
        """Return a job's values of these swept keys."""
        return {key: self.settings[key][job.folder] for key in keys}

    def grouped(self, keys: Sequence[str]) -> list[list[Job]]:
        """Group the jobs that agree in these swept keys, in the order of their first ones."""
        groups: dict[tuple[Value, ...], list[Job]] = {}
        for job in self.jobs:
            groups.setdefault(tuple(self.values(job, keys).values()), []).append(job)
        return list(groups.values())


def as_text(value: object) -> str:
    """Write a value as it is typed on a command line, but without quotes."""
    if isinstance(value, list):
        return "[" + ",".join(map(as_text, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{as_text(item)}" for key, item in value.items()) + "}"
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def _job_folders(sweep: Path) -> list[Path]:
    """Find the runs below a folder. Shorter names come first, so that job 2 precedes job 10."""
    patterns = (f"{configs}/{_OVERRIDES}" for configs in (runs.CONFIGS, runs.PENDING_CONFIGS))
    found = {path.parents[1] for pattern in patterns for path in sweep.rglob(pattern)}
    folders = [path for path in found if path.parent.suffix != ".partial"]  # a stage holds no run
    if not folders:
        raise InputError(f"{sweep} holds no training runs; give the folder that a sweep wrote.")
    return sorted(folders, key=lambda path: (path.parent, len(path.name), path.name))


def _read_yaml(path: Path) -> Any:
    return yaml.safe_load(path.read_bytes())


def _read_overrides(path: Path) -> list[str]:
    try:
        return [typed_override(str(override)) for override in _read_yaml(path) or []]
    except (OSError, TypeError, yaml.YAMLError):
        log.warning("Skipping %s: it is damaged.", path)
        return []


def _typed_value(override: str) -> Value:
    """Read an override's value as Hydra did, so that 0.5 is a number and '007' a name."""
    key, _, text = override.partition("=")
    if key.startswith("~"):  # it deletes the key
        return None
    with contextlib.suppress(HydraException):
        parsed = OverridesParser.create().parse_override(f"key={text}")
        if not parsed.is_sweep_override():
            return _as_cell(parsed.value())
    return text  # the path of a recipe's file, which has no quotes


def _as_cell(value: object) -> Value:
    return value if value is None or isinstance(value, int | float) else as_text(value)


def _flattened(node: Any, names: tuple[str, ...] = ()) -> Iterator[tuple[str, Value]]:
    """List the leaves of nested dicts and lists, each under its keys and indices."""
    if not isinstance(node, dict | list):
        yield ".".join(names), node
        return
    for name, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield from _flattened(child, (*names, str(name)))
