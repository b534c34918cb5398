"""The base of the parts that files may hold, but that are no longer fitted."""

from typing import NoReturn

from texmgrf.parts.base import Example, Part
from texmgrf.support.errors import InputError


class Retired:
    """Comes before `Part` among the bases of such a part."""

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> NoReturn:
        raise InputError(f"{cls.__name__} serves only saved models; leave it out of the recipe.")
