"""Tell which files are a command's own results.

A hidden record in each folder of results holds their digests, so a later run knows which files the
command wrote, and whether they are unchanged.
"""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from texmgrf.cli.launch import COMMANDS
from texmgrf.io.folders import files_in, ignoring, is_folder
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path
from texmgrf.support.progress import log

Record = dict[str, list[str]]  # the digests that each file may have: two while it is replaced


@dataclass(frozen=True)
class Owner:
    """A command that keeps its results in folders.

    Attributes:
        command: Its name.
        unrecorded: Names its results in a folder that has no record, as earlier releases left it.
        lasting: The results that stay through a run that does not write them, such as a model.
        accumulates: Whether all results stay so, and several runs may share a folder at one time.
        reworks: Whether a folder that it wrote is a usual input, as for a second fill.
        keeps_pixels: Whether its results have many pixels of their sources unchanged.
    """

    command: str
    unrecorded: Callable[[Path], Iterable[str]] = lambda _: ()
    lasting: Collection[str] = ()
    accumulates: bool = False
    reworks: bool = False
    keeps_pixels: bool = False

    def record_in(self, folder: Path) -> Path:
        """Return the path of the record of the command's results in a folder."""
        return folder / f".{self.command}.json"

    def results_in(self, folder: Path) -> Record:
        """Return the digests of the results by their names. Unrecorded ones have none."""
        try:
            stored = json.loads(self.record_in(folder).read_bytes())
            record = {name: list(digests) for name, digests in stored.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            names = [name for name in self.unrecorded(folder) if _leads_into(folder, name)]
            of_others = self.results_of_others(folder) if names else set()
            record = {name: [] for name in names if name not in of_others}
        return {name: digests for name, digests in record.items() if _is_relative(name)}

    def results_of_others(self, folder: Path) -> set[str]:
        """Name the files that other commands have recorded in a folder."""
        others = (Owner(command) for command in COMMANDS if command != self.command)
        return {name for other in others for name in other.results_in(folder)}

    def inputs_in(self, place: PathLike, output: Path | None) -> dict[str, Path]:
        """Do as `files_in`, but leave out of a folder the results of any run of the command."""
        files = files_in(place, output)
        if not is_folder(place):
            return files
        results = self._results_among(files.values(), as_path(place).resolve())
        inputs = {name: path for name, path in files.items() if path not in results}
        if not inputs and self.accumulates:
            return files  # nothing else can be meant
        if not inputs:
            raise InputError(f"{place} holds only results of {self.command}. Check the path.")
        if results and self.accumulates:
            log.info("Leaving out earlier results of %s, such as %s.", self.command, min(results))
        return inputs

    @contextlib.contextmanager
    def ignoring_results_in(self, places: Iterable[Path]) -> Iterator[None]:
        """Within the block, whatever lists these folders finds only what `inputs_in` does."""
        results: set[Path] = set()
        for folder in filter(is_folder, places):
            inputs = self.inputs_in(folder, None)
            results.update(path for name, path in files_in(folder).items() if name not in inputs)
        with ignoring(results):
            yield

    def _results_among(self, paths: Iterable[Path], root: Path) -> set[Path]:
        results_in = functools.cache(self.results_in)
        passed_over = {root, *root.parents} if self.reworks else set()

        def is_result(path: Path) -> bool:
            for folder in set(path.parents) - passed_over:
                digests = results_in(folder).get(path.relative_to(folder).as_posix())
                # Among photographs, a changed file of a result's name may be a new photograph.
                if digests is not None and (not self.accumulates or digest_of(path) in digests):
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


def _is_relative(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def _leads_into(folder: Path, name: str) -> bool:
    return "\0" not in name and folder.resolve() in (folder / name).resolve().parents
