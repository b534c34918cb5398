"""Notices and progress bars, shown only on request."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeVar, cast

Item = TypeVar("Item")


class Bar(Protocol):
    """What the package uses of a tqdm progress bar."""

    total: float

    def update(self, n: float = 1) -> object:
        """Count so many more steps as done."""

    def set_postfix_str(self, s: str = "", refresh: bool = True) -> None:
        """Show a text after the bar."""


log = logging.getLogger("texmgrf")
log.addHandler(logging.NullHandler())
_bars: list[Bar] = []  # those that are open


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        tqdm.write(record.getMessage(), file=sys.stderr)


@contextmanager
def notices(shown: bool = True) -> Iterator[None]:
    """Print the package's log to standard error meanwhile."""
    if not shown or any(isinstance(handler, _Notices) for handler in log.handlers):
        yield
        return
    handler = _Notices()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def progress_bar(shown: bool, description: str, total: int) -> Iterator[Bar]:
    """A bar of `total` steps, and the notices with it, on standard error if `shown`."""
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar:30}| {elapsed}{postfix}"
    with (
        notices(shown),
        tqdm(total=total, desc=description, disable=not shown, bar_format=layout) as bar,
    ):
        _bars.append(cast(Bar, bar))  # its total is never None
        try:
            yield cast(Bar, bar)
        finally:
            _bars[:] = [other for other in _bars if other is not bar]
        bar.update((bar.total or 0) - bar.n)  # stopping rules skip steps


def counted(items: Iterable[Item], bar: Bar) -> Iterator[Item]:
    """The items, with a step of the bar after each."""
    for item in items:
        yield item
        bar.update()


def say_on_the_bar(text: str) -> None:
    """Show the text after every open bar."""
    for bar in _bars:
        bar.set_postfix_str(text)
