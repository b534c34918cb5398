"""A user's part whose `fit` takes its settings as keywords, and which has no `Settings` class."""

import functools
import inspect
from collections.abc import Callable, Mapping

from texmgrf.parts.base import Example, Part
from texmgrf.support.errors import InputError
from texmgrf.support.settings import check_setting


def takes_keywords(kind: type[Part]) -> bool:
    _example, *others = inspect.signature(kind.fit).parameters.values()
    return kind.Settings is Part.Settings and all(x.name != "settings" for x in others)


def keyword_fit(kind: type[Part], values: Mapping[str, object]) -> Callable[[Example], Part | None]:
    """Its `fit`, with the values checked and bound."""
    fit: Callable[..., Part | None] = kind.fit
    try:
        inspect.signature(fit).bind(None, **values)
    except TypeError as error:
        raise InputError(f"The settings of parts.{kind.name} are wrong: {error}.") from None
    for name, value in values.items():
        check_setting(f"parts.{kind.name}.{name}", value, fit.__annotations__.get(name))
    return functools.partial(fit, **values)
