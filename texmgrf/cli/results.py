"""A folder of results that a command replaces whole, without harm to any other file in it.

A run writes into a hidden folder, whose files take their places only when it is complete. A record
holds a digest of each, so the next run knows which files are the command's own and unchanged.
"""

import contextlib
import functools
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from texmgrf.images.folders import files_in, is_folder
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, require_writable, with_retries, write_atomically

_Record = dict[str, list[str]]  # the digests that each file may have: two while it is replaced
_Identity = tuple[int, int] | str
_FOR_ALL_USERS = 0o666  # a folder may be shared


@dataclass(frozen=True)
class Owner:
    """A command that keeps its results in folders.

    Attributes:
        command: Its name.
        unrecorded: Names its results in a folder that has no record, as earlier releases left it.
        lasting: The results that stay through a run that does not write them, such as a model.
    """

    command: str
    unrecorded: Callable[[Path], Iterable[str]] = lambda _: ()
    lasting: Collection[str] = ()

    def record_in(self, folder: Path) -> Path:
        """Return the path of the record of the command's results in a folder."""
        return folder / f".{self.command}.json"

    def results_in(self, folder: Path) -> _Record:
        """Return the digests of the results by their names. Unrecorded ones have none."""
        try:
            stored = json.loads(self.record_in(folder).read_bytes())
            record = {name: list(digests) for name, digests in stored.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            record = {name: [] for name in self.unrecorded(folder) if _leads_into(folder, name)}
        return {name: digests for name, digests in record.items() if _is_relative(name)}

    def inputs_in(self, place: PathLike, output: Path) -> dict[str, Path]:
        """Do as `files_in`, but leave out of a folder the results of any run of the command."""
        files = files_in(place, output)
        if not is_folder(place):
            return files
        results_in = functools.cache(self.results_in)

        def is_result(path: Path) -> bool:
            return any(path.relative_to(up).as_posix() in results_in(up) for up in path.parents)

        inputs = {name: path for name, path in files.items() if not is_result(path.resolve())}
        if not inputs:
            raise InputError(f"{place} holds only results of {self.command}. Check the path.")
        return inputs


class Results:
    """The results of one run, which `staged` makes. The folder changes only on `commit`."""

    def __init__(self, owner: Owner, folder: Path, stage: Path, inputs: Iterable[Path]) -> None:
        self._owner = owner
        self._folder = folder
        self._stage = stage
        self._inputs = {_identity(path) for path in inputs}
        self._names: dict[str, None] = {}  # in the order of writing
        self._find_earlier()

    @property
    def replaces_earlier(self) -> bool:
        """Whether the folder holds results that a commit would replace or remove."""
        return any(name not in self._owner.lasting for name in self._earlier)

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse names whose places are taken by other files. Call it before slow work."""
        for name in names:
            target = self._folder / name
            nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
            if nearest != target:
                if not nearest.is_dir():
                    raise InputError(f"Cannot write {target}: {nearest} is a file. Move it.")
            elif _identity(target) in self._inputs:
                raise InputError(f"{target} is an input, and would be replaced; change output.")
            elif _identity(target) not in self._own:
                raise InputError(
                    f"{target} would be replaced, but {self._owner.command} did not write it, or "
                    "it has been edited since; move it, or choose another output."
                )
            else:
                require_writable(target)

    def path(self, name: str) -> Path:
        """Return where to write the result of this relative name for now."""
        self.require_free([name])
        self._names[name] = None
        return self._stage / "new" / name

    def commit(self) -> None:
        """Put this run's results in place of the last run's. If that fails, those stay."""
        self._find_earlier()  # the folder may have changed during a long run
        self.require_free(self._names)
        new = {name: [_digest(self._stage / "new" / name)] for name in self._names}
        kept = {
            name: digests
            for name, digests in self._earlier.items()
            if name not in new and self._stays(name)
        }
        both = {name: self._earlier.get(name, []) + digests for name, digests in new.items()}
        self._write_record(self._earlier | both)  # for the next run, should this one be killed
        self._swap([name for name in self._earlier if name not in kept])
        self._write_record(kept | new)

    def _find_earlier(self) -> None:
        """Find the files of earlier runs that are still as they were written."""
        self._earlier: _Record = {}
        for name, digests in self._owner.results_in(self._folder).items():
            path = self._folder / name
            with contextlib.suppress(OSError, ValueError):
                if path.is_file() and not path.is_symlink():
                    digest = _digest(path)
                    if digest in digests or not digests:
                        self._earlier[name] = [digest]
        self._own = {_identity(self._folder / name) for name in self._earlier}

    def _stays(self, name: str) -> bool:
        return name in self._owner.lasting or _identity(self._folder / name) in self._inputs

    def _write_record(self, record: _Record) -> None:
        content = self._stage / "record"  # so that a killed run leaves nothing outside the stage
        write_atomically(content, json.dumps(record).encode())
        with_retries(lambda: content.replace(self._owner.record_in(self._folder)))

    def _swap(self, outdated: list[str]) -> None:
        """Move the old files out and the new ones in. What is written last is the first to go."""
        for name in self._names.keys() & outdated:
            shutil.copymode(self._folder / name, self._stage / "new" / name)
        moves = [(self._folder / name, self._stage / "old" / name) for name in reversed(outdated)]
        moves += [(self._stage / "new" / name, self._folder / name) for name in self._names]
        with contextlib.ExitStack() as undo:
            for source, target in moves:
                undo.callback(_move_back, target, source)
                _move(source, target)
            undo.pop_all()


@contextlib.contextmanager
def staged(owner: Owner, folder: Path, inputs: Iterable[Path]) -> Iterator[Results]:
    """Begin a run's results in a folder. Whatever is not committed within the block is dropped.

    Args:
        owner: The command.
        folder: Where the results belong. One run at a time may write there.
        inputs: The files that the run reads, which are never replaced or removed.
    """
    require_writable(owner.record_in(folder))
    stage = folder / f".{owner.command}.partial"
    with _locked(folder / f".{owner.command}.lock"):
        shutil.rmtree(stage, ignore_errors=True)  # a killed run leaves it
        try:
            yield Results(owner, folder, stage, inputs)
        finally:
            shutil.rmtree(stage, ignore_errors=True)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a lock that ends with the process, however it ends."""
    with contextlib.ExitStack() as held:
        try:
            with contextlib.suppress(NotImplementedError):  # some network drives have no locks
                held.enter_context(FileLock(path, timeout=0, mode=_FOR_ALL_USERS))
        except Timeout:
            raise InputError(
                f"Another run is writing to {path.parent}; wait for it, or choose another output."
            ) from None
        yield


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with_retries(lambda: shutil.move(source, target))  # a linked folder may be on another disk


def _move_back(target: Path, source: Path) -> None:
    if os.path.lexists(target) and not os.path.lexists(source):
        _move(target, source)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _identity(path: Path) -> _Identity:
    """What all paths to one file share, through links and in any case of their letters."""
    with contextlib.suppress(OSError):
        status = path.stat()
        if status.st_ino:  # some network drives number no files
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _is_relative(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def _leads_into(folder: Path, name: str) -> bool:
    return "\0" not in name and folder.resolve() in (folder / name).resolve().parents
