"""Hydra's errors as one plain line, with the nearest valid name."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from texmgrf.recipes.composing import CONF, compose, dotted_keys, options_of
from texmgrf.support.errors import InputError, one_of, suggestion


@contextmanager
def plain_errors(config: str, overrides: Sequence[str]) -> Iterator[None]:
    """Around composing or using the named config, turn Hydra's errors into an `InputError`."""
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    _refuse_null_groups(overrides)
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise _own_cause(error) or InputError(_explained(error, config, overrides)) from None


def _refuse_null_groups(overrides: Sequence[str]) -> None:
    """A group that can be off has an option `none`, which the error suggests."""
    for override in overrides:
        key, _, value = override.partition("=")
        if "null" in value.split(",") and (CONF / key).is_dir() and key != "experiment":
            one_of(key, "null", options_of(key))


def _own_cause(error: BaseException) -> InputError | None:
    """Hydra wraps the errors of the constructors that it calls."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, InputError):
        cause = cause.__cause__
    return cause


def _explained(error: Exception, config: str, overrides: Sequence[str]) -> str:
    from hydra.errors import MissingConfigException, OverrideParseException
    from omegaconf.errors import MissingMandatoryValue

    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is missing; add {error.full_key}=..."
    if isinstance(error, OverrideParseException):
        return f'Cannot parse {error.override!r}; give key=value, and a list as "key=[a,b]".'
    if isinstance(error, MissingConfigException):
        _refuse_missing_option(str(error.missing_cfg_file))

    message = str(error)
    if unknown := re.match(r"Could not override '([^']+)'", message):
        return f"{unknown[1]!r} is not a setting here.{_advice(unknown[1], config, overrides)}"
    if present := re.search(r"already at '([^']+)'", message):
        return f"{present[1]!r} is a setting; give {present[1]}=... with no '+'."
    if target := re.match(r"Error locating target '([^']+)'", message):
        return f"Cannot import {target[1]}; check the name, and that its folder is on PYTHONPATH."
    if listed := re.match(r"Ambiguous value for argument '([^']+)'", message):
        return (
            f'{listed[1]!r} has a comma; write a decimal as 0.5, a list as "key=[a,b]", '
            "or add -m to sweep over the values."
        )
    lines = [line.strip() for line in message.splitlines() if "https://" not in line]
    return " ".join(filter(None, lines[:3]))


def _refuse_missing_option(path: str) -> None:
    group, _, name = path.rpartition("/")
    if group == "hydra/launcher" and name.startswith(("joblib", "submitit")):
        extra = "joblib" if name == "joblib" else "slurm"
        raise InputError(f'This launcher needs an extra: pip install "texmgrf[{extra}]"') from None
    if options := options_of(group):
        one_of(group, name, options)


def _advice(unknown_key: str, config: str, overrides: Sequence[str]) -> str:
    known = _known_keys(config, overrides)
    same_name = [key for key in known if key.rpartition(".")[2] == unknown_key]
    if same_name:
        return f" Did you mean {same_name[0]!r}?"
    return suggestion(unknown_key, known) or " Add --help or --cfg job to see those that are."


def _known_keys(config: str, overrides: Sequence[str]) -> list[str]:
    """Those of the config with the same options of its groups."""
    from hydra.errors import HydraException
    from omegaconf import OmegaConf

    choices = [x for x in overrides if (CONF / x.partition("=")[0].lstrip("+")).is_dir()]
    try:
        return list(dotted_keys(OmegaConf.to_container(compose(config, choices))))
    except HydraException:
        return []
