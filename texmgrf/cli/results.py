"""The rule for outputs, by which every command writes.

An input is never replaced. Any other file that the user names is. A name that the command chose
is replaced only if it is that command's own recorded, unchanged result. A run writes into a hidden
folder, whose files take their places only when it is complete, so a failure leaves the last ones.
"""

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from texmgrf.cli.owners import Owner, Record, digest_of
from texmgrf.io.reading import companion_files
from texmgrf.support.errors import InputError
from texmgrf.support.files import (
    WriteError,
    failure_to_write,
    is_same_file,
    require_writable,
    with_retries,
    write_atomically,
)
from texmgrf.support.partials import clear_abandoned, in_use, partial_in

_Identity = tuple[int, int] | str
_FOR_ALL_USERS = 0o666  # a folder may be shared
_COMMIT_WAIT = 600  # seconds, for another run that is moving its files into a shared folder


class Results:
    """The results of one run, which `staged` makes. The folder changes only on `commit`.

    A result's name is its path within the folder, with slashes.
    """

    def __init__(
        self, owner: Owner, folder: Path, stage: Path, inputs: Iterable[Path], named: str | None
    ) -> None:
        self.folder = folder
        self._owner = owner
        self._new = stage / "new"
        self._old = stage / "old"
        self._inputs = {_identity(path) for path in inputs}
        self._named = named
        self._names: dict[str, None] = {}  # in the order of writing
        self._read_record()

    @property
    def replaces_earlier(self) -> bool:
        """Whether the folder holds results that a commit would replace or remove."""
        return any(name not in self._owner.lasting for name in self._unchanged(self._record))

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse names whose places are taken by other files. Call it before slow work."""
        for name in names:
            target = self.folder / name
            nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
            if nearest != target:
                if not nearest.is_dir():
                    raise WriteError(f"Cannot write {target}: {nearest} is a file. Move it.")
            elif _identity(target) in self._inputs:
                raise WriteError(f"{target} is an input, and is never replaced; change output.")
            elif name != self._named and not self._unchanged(self._spellings(name)):
                raise WriteError(
                    f"{target} would be replaced, but {self._owner.command} did not write it, or "
                    "it has been edited since; move it, or choose another output."
                )
            else:
                require_writable(target)

    def path(self, name: str) -> Path:
        """Return where to write a result for now. It counts only if a file is written there."""
        self.require_free([name])
        self._names[name] = None
        return self._new / name

    def explained(self, error: InputError) -> str:
        """Return an error's message, with each file called by the name that it was to have."""
        return str(error).replace(str(self._new), str(self.folder))

    def commit(self) -> list[Path]:
        """Put this run's results in place, and list them. If that fails, the last run's stay."""
        names = [name for name in self._names if (self._new / name).exists()]
        try:
            with contextlib.ExitStack() as held:
                if self._owner.accumulates:  # any other has held the lock from the start
                    held.enter_context(_locked(self._owner, self.folder, _COMMIT_WAIT))
                self._swap_and_record(names)
        except OSError as error:
            raise failure_to_write(self.folder, error) from None
        return [self.folder / name for name in names]

    def _swap_and_record(self, names: list[str]) -> None:
        self._read_record()  # the folder may have changed during a long run
        self.require_free(names)
        new = {name: [str(digest_of(self._new / name))] for name in names}
        if self._owner.accumulates:
            earlier = self._record
            outdated = {}
        else:
            earlier = self._unchanged(self._record)
            outdated = {name: None for name in earlier if name in new or not self._stays(name)}
        both = {name: earlier.get(name, []) + digests for name, digests in new.items()}
        try:
            self._write_record(earlier | both)  # for the next run, should this one be killed
        except (OSError, WriteError):
            # In a folder such as /tmp it may be another user's, and a named file can do without.
            if names != [self._named]:
                raise
        self._swap(names, list(outdated))
        kept = {name: digests for name, digests in earlier.items() if name not in outdated}
        with contextlib.suppress(OSError, WriteError):  # the results are on record as it is
            self._write_record(kept | new)

    def _read_record(self) -> None:
        self._record = self._owner.results_in(self.folder)
        self._by_lowercase = {name.lower(): name for name in self._record}

    def _write_record(self, record: Record) -> None:
        target = self._owner.record_in(self.folder)
        content = self._new / target.name
        write_atomically(content, json.dumps(record).encode())
        with_retries(lambda: content.replace(target))

    def _spellings(self, name: str) -> list[str]:
        """The recorded names of a file, on a file system that may ignore the case of letters."""
        names = self._record.keys() & {name, self._by_lowercase.get(name.lower(), name)}
        return [x for x in names if is_same_file(self.folder / x, self.folder / name)]

    def _unchanged(self, names: Iterable[str]) -> Record:
        """Find those of the recorded files that are still as they were written."""
        unchanged = {}
        for name in names:
            digest = digest_of(self.folder / name)
            if digest is not None and digest in self._record[name]:
                unchanged[name] = [digest]
        return unchanged

    def _stays(self, name: str) -> bool:
        return name in self._owner.lasting or _identity(self.folder / name) in self._inputs

    def _swap(self, names: list[str], outdated: list[str]) -> None:
        """Move the old files out and the new ones in. What is written last is the first to go."""
        replaced = [name for name in names if self._place(name).exists()]
        for name in replaced:
            shutil.copymode(self._place(name), self._new / name)
        if len(names) == 1 and replaced and not outdated:
            self._replace_in_one_step(replaced[0])
            return
        leaving = reversed(dict.fromkeys([*outdated, *replaced]))
        moves = [(self._place(name), self._old / name) for name in leaving]
        moves += [(self._new / name, self._place(name)) for name in names]
        with contextlib.ExitStack() as undo:
            for source, target in moves:
                if os.path.lexists(source):  # it is gone if its name is another's in other case
                    undo.callback(_move_back, target, source)
                    _move(source, target)
            undo.pop_all()

    def _replace_in_one_step(self, name: str) -> None:
        """Replace a lone file so that not even a kill finds its place empty."""
        new = self._new / name
        try:
            new.replace(self._place(name))
        except OSError:  # it is on another disk, or held open
            write_atomically(self._place(name), new.read_bytes())

    def _place(self, name: str) -> Path:
        """Where a result belongs. A link that the user named is followed."""
        path = self.folder / name
        return path.resolve() if name == self._named else path


@contextlib.contextmanager
def staged(
    owner: Owner, folder: Path, inputs: Iterable[Path], named: str | None = None
) -> Iterator[Results]:
    """Begin a run's results in a folder. Whatever is not committed within the block is dropped.

    Args:
        owner: The command.
        folder: Where the results belong.
        inputs: The files that the run reads, which are never replaced or removed.
        named: The one result, if any, whose very name the user gave.
    """
    inputs = list(inputs)
    if named is not None and (folder / named).exists():
        inputs += [companion for path in inputs for companion in companion_files(path)]
    with contextlib.ExitStack() as held:
        stage = held.enter_context(_stage_in(folder))
        if not owner.accumulates:
            held.enter_context(_locked(owner, folder, seconds=0))
        results = Results(owner, folder, stage, inputs, named)
        try:
            yield results
        except InputError as error:
            error.args = (results.explained(error),)
            raise


def say(text: str) -> None:
    """Print a text, even if it names a file in letters that the terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, errors="replace").decode(encoding))


@contextlib.contextmanager
def _stage_in(folder: Path) -> Iterator[Path]:
    """Make the hidden folder of a run, and remove it afterward."""
    clear_abandoned(folder)
    stage = partial_in(folder)
    try:
        require_writable(stage)
        (stage / "new").mkdir(parents=True)
    except WriteError as error:
        raise WriteError(str(error).replace(str(stage), f"into {folder}")) from None
    except OSError as error:
        raise failure_to_write(folder, error) from None
    try:
        with in_use(stage):
            yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextlib.contextmanager
def _locked(owner: Owner, folder: Path, seconds: float) -> Iterator[None]:
    """Hold a lock that ends with the process, however it ends. Wait so many seconds for it."""
    lock = FileLock(folder / f".{owner.command}.lock", timeout=seconds, mode=_FOR_ALL_USERS)
    with contextlib.ExitStack() as held:
        try:
            # Some network drives have no locks, and /tmp lets no user open another's.
            with contextlib.suppress(NotImplementedError, PermissionError):
                held.enter_context(lock)
        except Timeout:
            raise InputError(
                f"Another run is writing to {folder}; wait for it, or choose another output."
            ) from None
        yield


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with_retries(lambda: shutil.move(source, target))  # a linked folder may be on another disk


def _move_back(target: Path, source: Path) -> None:
    if os.path.lexists(target) and not os.path.lexists(source):
        _move(target, source)


def _identity(path: Path) -> _Identity:
    """What all paths to one file share, through links and in any case of their letters."""
    with contextlib.suppress(OSError):
        status = path.stat()
        if status.st_ino:  # some network drives number no files
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))
