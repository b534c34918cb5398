"""Tell which files are a command's own results.

A hidden record in each folder of results holds their digests, so a later run knows which files the
command wrote, and whether they are unchanged. Nothing else makes a file a result.
"""

import contextlib
import functools
import hashlib
import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from texmgrf.io.folders import files_in, without_inputs
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

Record = dict[str, list[str]]  # the digests that each file may have: two while it is replaced


@dataclass(frozen=True)
class Owner:
    """A command, as the owner of its results.

    Attributes:
        command: Its name.
        accumulates: Whether a folder collects the results of many runs, even of simultaneous ones.
            Otherwise one run at a time may write there, and it removes the results of the last.
        lasting: The results that even such a run does not remove, such as a model.
    """

    command: str
    accumulates: bool = True
    lasting: Collection[str] = ()

    def record_in(self, folder: Path) -> Path:
        """Return the path of the record of the command's results in a folder."""
        return folder / f".{self.command}.json"

    def results_in(self, folder: Path) -> Record:
        """Read that record: the digests of the results, by their names within the folder."""
        try:
            stored = json.loads(self.record_in(folder).read_bytes())
            return {name: list(digests) for name, digests in stored.items() if _is_within(name)}
        except (OSError, ValueError, TypeError, AttributeError):
            return {}

    def inputs_in(
        self, place: Path, output: Path | None = None, others: Iterable[Path] = ()
    ) -> dict[str, Path]:
        """Find the images that a file or a folder stands for, without the command's own results.

        Args:
            place: A file, which counts whatever it is, or a folder to search at any depth.
            output: The run's folder of results, which is not searched.
            others: The run's other files and folders, such as masks, which are left out too.

        Returns:
            Each file's path, by its name within the folder.
        """
        files = files_in(place, output)
        if not place.is_dir():
            return files
        files = without_inputs(files, place, others)
        if not files:
            raise InputError(f"{place} holds only this run's masks or model. Check the path.")
        results = self._results_among(files.values())
        inputs = {name: path for name, path in files.items() if path not in results}
        if not inputs and self.accumulates:
            return files  # for a second pass, since nothing else can be meant
        if not inputs:
            raise InputError(f"{place} holds only results of {self.command}. Check the path.")
        if results:
            log.info("Leaving out earlier results of %s, such as %s.", self.command, min(results))
        return inputs

    def _results_among(self, paths: Iterable[Path]) -> set[Path]:
        results_in = functools.cache(self.results_in)

        def is_result(path: Path) -> bool:
            for folder in path.parents:
                digests = results_in(folder).get(path.relative_to(folder).as_posix())
                if digests and digest_of(path) in digests:
                    return True
            return False

        return {path for path in paths if is_result(path.resolve())}


def digest_of(path: Path) -> str | None:
    """Return the digest of a file, or None for a link or anything else that cannot be a result."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _is_within(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts
