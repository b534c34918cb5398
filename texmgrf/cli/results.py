"""Results that a command replaces together, without harm to any other file in their folder.

A run writes into a hidden folder, whose files take their places only when it is complete.
"""

import contextlib
import json
import math
import os
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from texmgrf.cli.owners import Owner, Record, digest_of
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
    """The results of one run, which `staged` makes. The folder changes only on `commit`."""

    def __init__(self, owner: Owner, folder: Path, stage: Path, inputs: Iterable[Path]) -> None:
        self.folder = folder
        self.owner = owner
        self._stage = stage
        self._inputs = {_identity(path) for path in inputs}
        self._names: dict[str, None] = {}  # in the order of writing
        self._allowed: set[str] = set()
        self._adopted: Record = {}
        self._read_record()

    @property
    def replaces_earlier(self) -> bool:
        """Whether the folder holds results that a commit would replace or remove."""
        return any(name not in self.owner.lasting for name in self._unchanged(self._record))

    def allow(self, name: str) -> None:
        """Let a result replace any file but an input, since the user gave its very name."""
        self._allowed.add(name)

    def is_unclaimed(self, name: str) -> bool:
        """Whether there is a file of this name that is unrecorded, and older than the recorded."""
        if name in self._record or name in self._of_others:
            return False
        return _time_of(self.folder / name) < self._first_recorded_time

    def adopt(self, name: str) -> None:
        """Count an unclaimed file as the command's own, since an earlier release wrote it."""
        digest = digest_of(self.folder / name)
        if digest is not None:
            self._adopted[name] = [digest]
            self._record[name] = [digest]

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse names whose places are taken by other files. Call it before slow work."""
        for name in names:
            target = self.folder / name
            nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
            if nearest != target:
                if not nearest.is_dir():
                    raise WriteError(f"Cannot write {target}: {nearest} is a file. Move it.")
            elif _identity(target) in self._inputs:
                raise WriteError(f"{target} is an input, and would be replaced; change output.")
            elif name not in self._allowed and not self._unchanged(self._spellings(name)):
                raise WriteError(
                    f"{target} would be replaced, but {self.owner.command} did not write it, or "
                    "it has been edited since; move it, or choose another output."
                )
            else:
                require_writable(target)

    def path(self, name: str) -> Path:
        """Return where to write the result of this relative name for now."""
        self.require_free([name])
        self._names[name] = None
        return self._stage / "new" / name

    def discard(self, name: str) -> None:
        """Forget a result that could not be made after all."""
        self._names.pop(name, None)

    def explained(self, error: InputError) -> str:
        """Return an error's message, with each file called by the name that it was to have."""
        return str(error).replace(str(self._stage / "new"), str(self.folder))

    def commit(self, *, always_records: bool = False) -> None:
        """Put this run's results in place of the last run's. If that fails, those stay.

        Args:
            always_records: Whether to keep a record even if the user named every file.
        """
        is_recorded = self.owner.record_in(self.folder).exists()
        try:
            if self._allowed.issuperset(self._names) and not (always_records or is_recorded):
                self.require_free(self._names)
                self._swap([])
            elif self.owner.accumulates:
                with _locked(self.owner, self.folder, _COMMIT_WAIT):
                    self._swap_and_record()
            else:
                self._swap_and_record()
        except OSError as error:
            raise failure_to_write(self.folder, error) from None

    def _swap_and_record(self) -> None:
        self._read_record()  # the folder may have changed during a long run
        self.require_free(self._names)
        new = {name: [str(digest_of(self._stage / "new" / name))] for name in self._names}
        if self.owner.accumulates:
            earlier = self._record
            outdated = []
        else:
            earlier = self._unchanged(self._record)
            outdated = [name for name in earlier if name in new or not self._stays(name)]
        removed = set(outdated)
        kept = {name: digests for name, digests in earlier.items() if name not in removed}
        both = {name: earlier.get(name, []) + digests for name, digests in new.items()}
        self._write_record(earlier | both)  # for the next run, should this one be killed
        self._swap(outdated)
        with contextlib.suppress(WriteError):  # the results are in place, and on record as it is
            self._write_record(kept | new)

    def _read_record(self) -> None:
        self._record = self._adopted | self.owner.results_in(self.folder)
        self._by_lowercase = {name.lower(): name for name in self._record}

    @cached_property
    def _of_others(self) -> set[str]:
        return self.owner.results_of_others(self.folder)

    @cached_property
    def _first_recorded_time(self) -> float:
        recorded = self._record.keys() - self._adopted.keys()
        return min((_time_of(self.folder / name) for name in recorded), default=math.inf)

    def _spellings(self, name: str) -> list[str]:
        """The recorded names of a file, on a file system that may ignore the case of letters."""
        names = self._record.keys() & {name, self._by_lowercase.get(name.lower(), name)}
        return [x for x in names if is_same_file(self.folder / x, self.folder / name)]

    def _unchanged(self, names: Iterable[str]) -> Record:
        """Find those of the recorded files that are still as they were written."""
        unchanged = {}
        for name in names:
            digest = digest_of(self.folder / name)
            if digest is not None and (digest in self._record[name] or not self._record[name]):
                unchanged[name] = [digest]
        return unchanged

    def _stays(self, name: str) -> bool:
        return name in self.owner.lasting or _identity(self.folder / name) in self._inputs

    def _write_record(self, record: Record) -> None:
        content = self._stage / "new" / self.owner.record_in(self.folder).name
        write_atomically(content, json.dumps(record).encode())
        with_retries(lambda: content.replace(self.owner.record_in(self.folder)))

    def _swap(self, outdated: list[str]) -> None:
        """Move the old files out and the new ones in. What is written last is the first to go."""
        replaced = [name for name in self._names if self._place(name).exists()]
        for name in replaced:
            shutil.copymode(self._place(name), self._stage / "new" / name)
        if len(self._names) == 1 and replaced and not outdated:
            self._replace_in_one_step(replaced[0])
            return
        leaving = reversed(dict.fromkeys([*outdated, *replaced]))
        moves = [(self._place(name), self._stage / "old" / name) for name in leaving]
        moves += [(self._stage / "new" / name, self._place(name)) for name in self._names]
        with contextlib.ExitStack() as undo:
            for source, target in moves:
                if os.path.lexists(source):  # it is gone if its name is another's in other case
                    undo.callback(_move_back, target, source)
                    _move(source, target)
            undo.pop_all()

    def _replace_in_one_step(self, name: str) -> None:
        """Replace a lone file so that not even a kill finds its place empty."""
        new = self._stage / "new" / name
        try:
            new.replace(self._place(name))
        except OSError:  # it is on another disk, or held open
            write_atomically(self._place(name), new.read_bytes())

    def _place(self, name: str) -> Path:
        """Where a result belongs. A link that the user named is followed."""
        path = self.folder / name
        return path.resolve() if name in self._allowed else path


@contextlib.contextmanager
def staged(owner: Owner, folder: Path, inputs: Iterable[Path]) -> Iterator[Results]:
    """Begin a run's results in a folder. Whatever is not committed within the block is dropped.

    Args:
        owner: The command.
        folder: Where the results belong. Unless they accumulate, one run at a time may write there.
        inputs: The files that the run reads, which are never replaced or removed.
    """
    _require_writable_folder(owner, folder)
    clear_abandoned(folder)
    with _stage_in(owner, folder) as stage:
        results = Results(owner, folder, stage, inputs)
        try:
            yield results
        except InputError as error:
            error.args = (results.explained(error),)
            raise


def require_no_input(output: Path, inputs: Collection[Path], key: str = "output") -> None:
    """Refuse an output that would replace one of the files that it is made from."""
    if any(is_same_file(output, path) for path in inputs):
        raise InputError(f"{key} would replace {output}, which it is made from; choose another.")


def require_named_file(output: Path, inputs: Collection[Path], key: str = "output") -> Path:
    """Check a lone file that the user named, which needs no stage, and tidy its folder."""
    require_writable(output)
    require_no_input(output, inputs, key)
    clear_abandoned(output.resolve().parent)
    return output


def say(text: str) -> None:
    """Print a text, even if it names a file in letters that the terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, errors="replace").decode(encoding))


def _require_writable_folder(owner: Owner, folder: Path) -> None:
    record = owner.record_in(folder)
    try:
        require_writable(record)
    except WriteError as error:
        if record.exists():
            raise
        raise WriteError(str(error).replace(str(record), f"into {folder}")) from None


@contextlib.contextmanager
def _stage_in(owner: Owner, folder: Path) -> Iterator[Path]:
    """Make the hidden folder of a run, and remove it afterward."""
    with contextlib.ExitStack() as held:
        if owner.accumulates:
            stage = partial_in(folder)
        else:
            stage = folder / f".{owner.command}.partial"
            held.enter_context(_locked(owner, folder, seconds=0))
            shutil.rmtree(stage, ignore_errors=True)  # a killed run leaves it
        held.callback(shutil.rmtree, stage, ignore_errors=True)
        try:
            stage.mkdir(exist_ok=True)
            held.enter_context(in_use(stage))
            (stage / "new").mkdir(exist_ok=True)
        except OSError as error:
            raise failure_to_write(folder, error) from None
        yield stage


@contextlib.contextmanager
def _locked(owner: Owner, folder: Path, seconds: float) -> Iterator[None]:
    """Hold a lock that ends with the process, however it ends. Wait so many seconds for it."""
    lock = FileLock(folder / f".{owner.command}.lock", timeout=seconds, mode=_FOR_ALL_USERS)
    with contextlib.ExitStack() as held:
        try:
            with contextlib.suppress(NotImplementedError):  # some network drives have no locks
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


def _time_of(path: Path) -> float:
    """When a file was last written, or infinity if there is none."""
    try:
        return path.stat().st_mtime
    except OSError:
        return math.inf


def _identity(path: Path) -> _Identity:
    """What all paths to one file share, through links and in any case of their letters."""
    with contextlib.suppress(OSError):
        status = path.stat()
        if status.st_ino:  # some network drives number no files
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))
