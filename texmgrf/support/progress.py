"""Notices and progress bars, shown only on request."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger("texmgrf")
log.addHandler(logging.NullHandler())
_bars: list[Any] = []  # those that are open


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
    handler, level = _Notices(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def progress_bar(shown: bool, description: str, total: int) -> Iterator[Any]:
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar:30}| {elapsed}{postfix}"
    with (
        notices(shown),
        tqdm(total=total, desc=description, disable=not shown, bar_format=layout) as bar,
    ):
        _bars.append(bar)
        try:
            yield bar
        finally:
            _bars[:] = [other for other in _bars if other is not bar]
        bar.update((bar.total or 0) - bar.n)  # stopping rules skip steps


def counted(items: Iterable[Any], bar: Any) -> Iterator[Any]:
    """The items, with a step of the bar after each."""
    for item in items:
        yield item
        bar.update()


def say_on_the_bar(text: str) -> None:
    for bar in _bars:
        bar.set_postfix_str(text)
