"""The statuses with which a command exits, apart from 0."""

import sys
from typing import NoReturn

FLAWED = 1  # this and UNJUDGED come only from `detect exit_code=true`
REFUSED = 2
UNJUDGED = 3
CRASHED = 70  # EX_SOFTWARE of sysexits.h
INTERRUPTED = 130  # 128 + SIGINT, as shells report it


class VerdictExit(SystemExit):
    """Ends a run that did its work, with a status that tells a script what it found."""


def refuse(explanation: str) -> NoReturn:
    """End the command with one line that says why."""
    print(f"texmgrf: error: {explanation}", file=sys.stderr)
    sys.exit(REFUSED)
