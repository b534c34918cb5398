"""Start a command under Hydra, and report its failure in one line.

Hydra, torch and the commands' modules are slow to import, so each is imported only when it is
needed: `--help` needs none of them, and a mistyped key is refused without torch.
"""

import contextlib
import importlib
import os
import sys
import traceback
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import texmgrf
from texmgrf.cli import exits
from texmgrf.recipes.composing import CONF, GROUPS, announce_unread, read_conf
from texmgrf.recipes.hydra_errors import plain_errors
from texmgrf.support.errors import InputError, one_of, whole_number
from texmgrf.support.files import write_atomically
from texmgrf.support.process import rare_collections, share_the_cores, use_large_pages
from texmgrf.support.progress import notices
from texmgrf.support.troubles import trouble_behind

if TYPE_CHECKING:
    from omegaconf import DictConfig

COMMANDS = {
    "train": "learn a model from one image, with a synthesis and a report",
    "synthesize": "make more of a texture, or a volume of labels, from an image or a saved model",
    "tile": "make a photograph and its maps join at their edges",
    "inpaint": "fill the holes of an image",
    "denoise": "remove Gaussian noise from an image of a learned texture",
    "restore": "enlarge or deblur an image of a learned texture",
    "classify": "sort images into classes, each learned from a folder of examples",
    "detect": "find defects in images of a learned texture",
    "measure": "find the fractions, surfaces and transport of a segmented image or volume",
    "order": "estimate the order of a texture's nonparametric MRF",
    "gather": "collect the runs of a sweep in tables and a contact sheet",
    "check": "compare a GPU's sweeps with the CPU's, and time both",
    "samples": "write files to try these commands on",
}
_USAGE = """texmgrf: Markov-Gibbs random field texture models, learned from one image.

Usage: texmgrf COMMAND [key=value ...]

{commands}

Example: texmgrf train texture=brick
Each command describes its keys with --help."""

_COMMANDS_WITH_VERDICTS = ("detect",)
_MOST_THREADS = 1024


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the `texmgrf` command line.

    Args:
        arguments: The command's name, and then its `key=value` settings and flags. By default,
            they are those with which the program was started.

    Raises:
        SystemExit: With status 2 for a wrong file or argument or a lack of memory or space, and
            130 for an interruption, after one line on standard error. `detect` exits with 70 after
            the traceback of any other error, and with `exit_code=true`, with 1 for a flawed part or
            3 for one not judged.
    """
    if arguments is None:
        arguments = sys.argv[1:]
    command, *rest = arguments or ["--help"]
    original_argv = sys.argv
    share_the_cores()
    use_large_pages()
    try:
        with (
            _reserving_verdicts()
            if command in _COMMANDS_WITH_VERDICTS
            else contextlib.nullcontext()
        ):
            _dispatch(command, rest)
    except KeyboardInterrupt:
        print("texmgrf: interrupted", file=sys.stderr)
        sys.exit(exits.INTERRUPTED)
    except Exception as error:
        explanation = _explained(error)
        if explanation is None:
            raise
        exits.refuse(explanation)
    finally:
        sys.argv = original_argv


def _explained(error: BaseException) -> str | None:
    """Describe an error in one line, unless it is unexpected and so needs its traceback."""
    from texmgrf.cli.sweeps import lost_job

    trouble = lost_job(error) or trouble_behind(error)
    if trouble is not None:
        return trouble
    if isinstance(error, OSError):  # such as a run directory that Hydra cannot make
        return f"{error}. Check the path and its permissions."
    return str(error) if isinstance(error, InputError) else None


@contextlib.contextmanager
def _reserving_verdicts() -> Iterator[None]:
    """Keep a crash from exiting with Python's usual 1, which a script would take for a verdict."""
    try:
        yield
    except (KeyboardInterrupt, exits.VerdictExit):
        raise
    except BaseException as error:
        if _explained(error) is not None:
            raise
        if isinstance(error, SystemExit) and error.code in (None, 0, exits.REFUSED):
            raise  # Hydra's parser ends so
        traceback.print_exc()
        sys.exit(exits.CRASHED)


def _dispatch(command: str, arguments: list[str]) -> None:
    """Print the help or the version if that is all that is asked for, or else start the command."""
    if command in ("-h", "--help"):
        lines = [f"  {name:<12}{summary}" for name, summary in COMMANDS.items()]
        print(_USAGE.format(commands="\n".join(lines)))
        return
    if "--version" in (command, *arguments):
        print(f"texmgrf {texmgrf.__version__}")
        return
    command = one_of("The command", command, COMMANDS)
    if arguments in (["--help"], ["-h"]):  # Hydra would take a second to print the same text
        print(read_conf(command)["hydra"]["help"]["template"])
    else:
        _launch(command, arguments)


def _launch(command: str, arguments: Sequence[str]) -> None:
    """Have Hydra compose the config, and run the command once, or once for each job of a sweep."""
    import hydra

    from texmgrf.cli.arguments import for_hydra
    from texmgrf.recipes.own_configs import searching

    overrides, config_folders = for_hydra(command, arguments)
    refusals: list[InputError] = []
    sys.argv = [f"texmgrf {command}", *overrides]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra raises errors, and does not print them
    with rare_collections(), searching(config_folders), plain_errors(command, overrides):
        with_config = hydra.main(str(CONF), config_name=command, version_base="1.3")
        start = with_config(lambda config: _job(command, refusals, config))
        start()
    if refusals:
        raise refusals[0]


def _job(command: str, refusals: list[InputError], config: "DictConfig") -> float | None:
    """Run the command once, and return its score if it has one.

    Launchers send this function to their workers. Outside a sweep, an expected error is put into
    `refusals`, to be raised once Hydra is done; Hydra would add a line of its own to it.
    """
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    from texmgrf.cli import sweeps

    hydra = HydraConfig.get()
    is_sweep = hydra.mode == RunMode.MULTIRUN
    error_file = Path(hydra.runtime.output_dir, sweeps.ERROR_FILE)
    try:
        with notices(), plain_errors(command, []), contextlib.ExitStack() as held:
            # A cluster job may see all the node's cores. Joblib sets its workers' share itself.
            allotted_cores = hydra.launcher.get("cpus_per_task") if is_sweep else None
            _set_threads(config.threads, allotted_cores)
            _import_own_code(config.imports)
            announce_unread(config, _known_keys(command), hydra)
            if is_sweep:
                error_file.unlink(missing_ok=True)
                sweeps.give_own_files(config, error_file.parent, Path(hydra.sweep.dir))
            if is_sweep and config.device == "cuda" and "joblib" in hydra.launcher._target_:
                from texmgrf.cli.gpus import own_gpu

                config.device = held.enter_context(own_gpu(hydra.sweep.dir))
            return importlib.import_module(f"texmgrf.cli.{command}").run(config)
    except Exception as error:
        if is_sweep:  # Hydra finishes the other jobs, and then raises it
            reason = _explained(error) or str(error)
            print(f"texmgrf: job {hydra.job.num} failed: {reason}", file=sys.stderr)
            with contextlib.suppress(InputError):
                write_atomically(error_file, reason.encode())
            raise
        explanation = _explained(error)
        if explanation is None:
            raise
        refusals.append(InputError(explanation))
        return None


def _set_threads(requested: int | None, allotted_cores: int | None) -> None:
    import torch

    threads = allotted_cores if requested is None else requested
    if threads is not None:
        torch.set_num_threads(whole_number("threads", threads, 1, _MOST_THREADS))


def _import_own_code(names: str | Iterable[str] | None) -> None:
    """Import the modules that define a user's own features, since loading a model imports none."""
    if isinstance(names, str):
        names = [names]
    for name in names or []:
        try:
            importlib.import_module(str(name))
        except ImportError as error:
            raise InputError(f"Cannot import {name}: {error}. Check PYTHONPATH.") from None


def _known_keys(command: str) -> set[str]:
    """Return the top-level keys of a command's config, with a recipe's groups if it takes one."""
    own = read_conf(command)
    keys = {*read_conf("command"), *own}
    if any("recipe" in entry for entry in own["defaults"]):
        keys.update(GROUPS)
    return keys
