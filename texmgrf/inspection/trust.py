"""Which good images the inspector vouches for, however odd they look."""

import os
from collections.abc import Sequence
from pathlib import Path

from texmgrf.support.errors import InputError, suggestion
from texmgrf.support.settings import unwrapped

_KEY = "parts.surface.trusted"

Entry = str | int | os.PathLike[str]


def checked(trusted: object) -> bool | tuple[Entry, ...]:
    """Return the setting as a bool or a tuple. A lone name or index stands for a list of one."""
    trusted = unwrapped(trusted)
    if isinstance(trusted, bool):
        return trusted
    entries = tuple(trusted) if isinstance(trusted, list | tuple) else (trusted,)
    for entry in entries:
        if isinstance(entry, bool) or not isinstance(entry, str | int | os.PathLike):
            raise InputError(
                f"{_KEY} holds {entry!r}; give true, false, or a list of names or indices."
            )
    return entries


def trusted_names(trusted: bool | Sequence[Entry], names: Sequence[str]) -> set[str]:
    """Return those of the good images' `names` that the setting means."""
    if isinstance(trusted, bool):
        return set(names) if trusted else set()
    return {name for entry in trusted for name in _matches(entry, names)}


def _matches(entry: Entry, names: Sequence[str]) -> list[str]:
    if isinstance(entry, int):
        if not 0 <= entry < len(names):
            raise InputError(f"{_KEY} has the index {entry}; give one from 0 to {len(names) - 1}.")
        return [names[entry]]
    path = Path(entry)
    exact = [name for name in names if Path(name) == path]
    # A folder's images are named relative to it, so either path may be the longer one.
    found = exact or [name for name in names if _share_their_end(Path(name), path)]
    if not found:
        hint = suggestion(str(entry), names) or f" They have names such as {names[0]!r}."
        raise InputError(f"{_KEY} has {str(entry)!r}, which is none of the good images.{hint}")
    return found


def _share_their_end(first: Path, second: Path) -> bool:
    count = min(len(first.parts), len(second.parts))
    return count > 0 and first.parts[-count:] == second.parts[-count:]
