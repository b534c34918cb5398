"""Settings that carry their bounds: `rounds: Annotated[int, Between(0, 9)] = 8`."""

import inspect
import math
import sys
from dataclasses import dataclass
from typing import Any

from texmgrf.support.errors import one_of, real_number, whole_number


@dataclass(frozen=True)
class Between:
    least: Any = -math.inf
    most: Any = math.inf


def unwrapped(value: Any) -> Any:
    """Hydra's ListConfig and DictConfig as a list and a dict; anything else as it is."""
    configs = sys.modules.get("omegaconf")
    is_config = configs is not None and configs.OmegaConf.is_config(value)
    return configs.OmegaConf.to_object(value) if configs and is_config else value


def check_setting(name: str, value: Any, hint: Any) -> None:
    """A hint may be annotated with `Between`, or with a tuple of the choices."""
    for rule in getattr(hint, "__metadata__", ()):
        if isinstance(rule, tuple):
            one_of(name, value, rule)
        elif isinstance(rule, Between):
            check: Any = whole_number if hint.__origin__ is int else real_number
            check(name, value, rule.least, rule.most)


class Checked:
    """A dataclass that checks its fields. An error names one as `group.field`."""

    def __post_init__(self) -> None:
        group = getattr(self, "_group", type(self).__name__)
        vars(self).update({name: unwrapped(value) for name, value in vars(self).items()})
        for base in reversed(type(self).__mro__):
            for name, hint in inspect.get_annotations(base).items():
                check_setting(f"{group}.{name}", getattr(self, name, None), hint)
