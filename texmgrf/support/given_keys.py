"""The config keys that a user set, so that one without effect can be named."""

from collections.abc import Iterable

from texmgrf.support.progress import log


class GivenKeys:
    """Dotted keys, such as `objective.alpha`, and the names of groups that were replaced."""

    def __init__(self, keys: Iterable[str] = ()) -> None:
        self._keys = tuple(dict.fromkeys(keys))
        self.selectors: list[str] = []  # their names in the config, in the recipe's order

    def announce(self, names: str, reason: str) -> None:
        """Give a notice for each key that is one of the spaced `names`, or lies under one.

        A name that ends in "=" stands for the choice of that group alone.
        """
        for key in self._keys:
            spellings = f"{key}=", f"{key}."
            starts = tuple(name if name.endswith("=") else f"{name}." for name in names.split())
            if any(spelling.startswith(starts) for spelling in spellings):
                log.warning("The setting %s %s.", key, reason)
