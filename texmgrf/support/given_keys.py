"""The config keys that a user set, so that one without effect can be named."""

from collections.abc import Iterable, Mapping

from texmgrf.support.progress import log


class GivenKeys:
    """Dotted keys, such as `objective.alpha`, and the names of groups that were replaced.

    `synonyms` maps a key that has two spellings to the one that the code asks about.
    """

    def __init__(self, keys: Iterable[str] = (), synonyms: Mapping[str, str] | None = None) -> None:
        self._keys = tuple(dict.fromkeys(keys))
        self._synonyms = dict(synonyms or {})
        self.selectors: list[str] = []  # their names in the config, in the recipe's order

    def __contains__(self, key: object) -> bool:
        """Whether the user gave this key, in this very spelling."""
        return key in self._keys

    def announce(self, names: str, reason: str) -> None:
        """Give a notice for each key that is one of the spaced `names`, or lies under one.

        A name that ends in "=" stands for the choice of that group alone.
        """
        for key in self._keys:
            meaning = self._synonyms.get(key, key)
            if any(_is_covered(meaning, name) for name in names.split()):
                log.warning("The setting %s %s.", key, reason)


def _is_covered(key: str, name: str) -> bool:
    return name in (key, f"{key}=") or key.startswith(f"{name}.")
