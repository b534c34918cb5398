"""Starting a subcommand under Hydra, and reporting its failure in one line."""

import contextlib
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

import texmgrf
from texmgrf.recipes.composing import CONF, GROUPS, announce_unread
from texmgrf.recipes.hydra_errors import plain_errors
from texmgrf.support.errors import InputError, one_of, whole_number
from texmgrf.support.files import as_path, write_atomically
from texmgrf.support.process import rare_collections, share_the_cores
from texmgrf.support.progress import notices

COMMANDS = {
    "train": "learn a model from one image, with a synthesis and a report",
    "synthesize": "make more of a texture, from a photograph or a saved model",
    "tile": "make a photograph and its maps join at their edges",
    "inpaint": "fill the holes of an image",
    "denoise": "remove Gaussian noise from an image of a learned texture",
    "classify": "sort images into classes, each learned from a folder of examples",
    "detect": "find defects in images of a learned texture",
    "order": "estimate the order of a texture's nonparametric MRF",
    "gather": "collect the runs of a sweep in a table and a contact sheet",
    "check": "compare a GPU's sweeps with the CPU's, and time both",
    "samples": "write files to try these commands on",
}
_USAGE = """texmgrf: Markov-Gibbs random field texture models, learned from one image.

Usage: texmgrf COMMAND [key=value ...]

{commands}

Example: texmgrf train texture=brick
Each command describes its keys with --help."""


def _import_own_code(names: Any) -> None:
    """A model file imports nothing, so the modules with a user's features are named here."""
    for name in [names] if isinstance(names, str) else names or []:
        try:
            importlib.import_module(str(name))
        except ImportError as error:
            raise InputError(f"Cannot import {name}: {error}. Check PYTHONPATH.") from None


def _own_keys(command: str) -> set[str]:
    shared, own = (yaml.safe_load((CONF / f"{x}.yaml").read_bytes()) for x in ("command", command))
    has_recipe = any("recipe" in entry for entry in own["defaults"])
    return {*shared, *own, *(GROUPS if has_recipe else ())}


def _job(command: str, refusals: list[InputError], config: Any) -> Any:
    """One run. Launchers send this function to their workers."""
    import torch
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    hydra = HydraConfig.get()
    is_sweep, failure = hydra.mode == RunMode.MULTIRUN, Path(hydra.runtime.output_dir, "error.txt")
    try:
        with notices(), plain_errors(command, []):
            # A cluster job may see all the node's cores. Joblib sets its workers' share itself.
            threads = hydra.launcher.get("cpus_per_task") if is_sweep else None
            if threads or config.threads is not None:
                torch.set_num_threads(whole_number("threads", config.threads or threads, 1, 1024))
            _import_own_code(config.imports)
            announce_unread(config, _own_keys(command), hydra)
            if is_sweep:
                failure.unlink(missing_ok=True)
            if is_sweep and config.get("output") is not None:  # or the jobs would share one file
                output = failure.parent / as_path(str(config.output))
                config.output = str(output).replace("${", r"\${")
            return importlib.import_module(f"texmgrf.cli.{command}").run(config)
    except Exception as error:
        if is_sweep:  # Hydra finishes the other jobs, and then raises it
            print(f"texmgrf: job {hydra.job.num} failed: {error}", file=sys.stderr)
            with contextlib.suppress(InputError):
                write_atomically(failure, str(error).encode())
            raise
        if not isinstance(error, InputError):
            raise
        refusals.append(error)  # raised after Hydra is done, or it would add a line of its own
        return None


def _launch(command: str, arguments: Sequence[str]) -> None:
    import hydra

    from texmgrf.cli.arguments import for_hydra
    from texmgrf.recipes.own_configs import searching

    overrides, folders = for_hydra(command, arguments)
    refusals: list[InputError] = []
    sys.argv = [f"texmgrf {command}", *overrides]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach us, in place of Hydra's printing
    with rare_collections(), searching(folders), plain_errors(command, overrides):
        hydra.main(str(CONF), command, "1.3")(lambda config: _job(command, refusals, config))()
    if refusals:
        raise refusals[0]


def main(arguments: Sequence[str] | None = None) -> None:
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    argv = sys.argv
    share_the_cores()
    try:
        if command in ("-h", "--help"):
            lines = [f"  {name:<12}{summary}" for name, summary in COMMANDS.items()]
            print(_USAGE.format(commands="\n".join(lines)))
        elif "--version" in (command, *rest):
            print(f"texmgrf {texmgrf.__version__}")
        elif rest in (["--help"], ["-h"]):  # Hydra would take a second to print the same text
            path = CONF / f"{one_of('The command', command, COMMANDS)}.yaml"
            print(yaml.safe_load(path.read_bytes())["hydra"]["help"]["template"])
        else:
            _launch(one_of("The command", command, COMMANDS), rest)
    except InputError as error:
        print(f"texmgrf: error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("texmgrf: interrupted", file=sys.stderr)
        sys.exit(130)
    except OSError as error:  # such as a run directory that Hydra cannot make
        print(f"texmgrf: error: {error}. Check the path and its permissions.", file=sys.stderr)
        sys.exit(2)
    finally:
        sys.argv = argv
