"""Settings that carry their bounds, as in `rounds: Annotated[int, Between(0, 9)] = 8`."""

import functools
import inspect
import math
import sys
import typing
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Annotated, Any, TypeVar

from texmgrf.support.errors import (
    InputError,
    instance,
    one_of,
    real_number,
    suggestion,
    whole_number,
)

Value = TypeVar("Value")
AnySettings = TypeVar("AnySettings")


@dataclass(frozen=True)
class Between:
    """The bounds of a number, both included. With `or_zero`, 0 is allowed too, and means none."""

    least: float = -math.inf
    most: float = math.inf
    or_zero: bool = False

    def check(self, name: str, value: object, is_whole: bool) -> None:
        least = 0 if self.or_zero else self.least
        if is_whole:
            number: float = whole_number(name, value, typing.cast(int, least), self.most)
        else:
            number = real_number(name, value, least, self.most)
        if 0 < number < self.least:
            raise InputError(f"{name} is {value}; give 0 for none, or at least {self.least}.")


def unwrapped(value: Value) -> Value:
    """Hydra's ListConfig and DictConfig as a list and a dict; anything else as it is."""
    omegaconf = sys.modules.get("omegaconf")  # if nothing has imported it, this is no config
    if omegaconf is not None and omegaconf.OmegaConf.is_config(value):
        return omegaconf.OmegaConf.to_object(value)
    return value


def _check_bounds(name: str, value: object, hint: object) -> None:
    """A hint may be annotated with `Between`, or with a tuple of the choices."""
    if typing.get_origin(hint) is not Annotated:
        return
    kind, *rules = typing.get_args(hint)
    kinds = typing.get_args(kind) or (kind,)  # the members of a union
    if value is None and type(None) in kinds:
        return
    for rule in rules:
        if isinstance(rule, tuple):
            one_of(name, value, rule)
        elif isinstance(rule, Between):
            rule.check(name, value, is_whole=int in kinds and float not in kinds)


def check_setting(name: str, value: object, hint: object) -> None:
    """Refuse a value that is not of the hint's plain class, or not within its bounds."""
    if hint is int:
        whole_number(name, value, -sys.maxsize, sys.maxsize)
    elif hint is float:
        real_number(name, value)
    elif hint in (bool, str):
        instance(name, value, typing.cast(type, hint))
    else:
        _check_bounds(name, value, hint)


@functools.cache
def hints_of(kind: type) -> dict[str, object]:
    """The type of each field of a dataclass, with its bounds."""
    return typing.get_type_hints(kind, include_extras=True)


def built(kind: type[AnySettings], values: Mapping[str, object], group: str) -> AnySettings:
    """A dataclass of settings from a user's values. An error names one as `group.field`."""
    hints = hints_of(typing.cast(type, kind))
    for name, value in values.items():
        if name not in hints:
            listing = f" Its settings are: {', '.join(hints)}." if hints else " It has none."
            advice = suggestion(str(name), hints) or listing
            raise InputError(f"{group} has no setting {name!r}.{advice}")
        check_setting(f"{group}.{name}", value, hints[name])
    for field in fields(typing.cast(Any, kind)):
        is_required = field.default is MISSING and field.default_factory is MISSING
        if is_required and field.name not in values:
            raise InputError(f"{group}.{field.name} is missing; the recipe must give it.")
    return kind(**values)


class Checked:
    """A dataclass that checks its fields' bounds. An error names one as `_group.field`."""

    def __post_init__(self) -> None:
        group = getattr(self, "_group", type(self).__name__)
        # A frozen dataclass allows no plain assignment.
        vars(self).update({name: unwrapped(value) for name, value in vars(self).items()})
        for base in reversed(type(self).__mro__):
            for name, hint in inspect.get_annotations(base).items():
                _check_bounds(f"{group}.{name}", getattr(self, name, None), hint)
