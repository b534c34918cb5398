"""`train texture=D101` in this checkout beside another, such as a release's, in one run.

git worktree add ../release 12020d7
python -m benchmarks.releases ../release
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import header, row, timed

_RUNS = 3


def seconds(checkout: Path) -> float:
    """The time of the whole command, from starting Python to its exit."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "scripts/train.py", "texture=D101", f"hydra.run.dir={folder}"]
        _, took = timed(
            subprocess.run, command, cwd=checkout, env=environment, check=True, capture_output=True
        )
        return took


def main(other: Path) -> None:
    checkouts = other, Path(__file__).parents[1]
    for checkout in checkouts:
        seconds(checkout)  # compiles the kernels
    runs = [[seconds(checkout) for checkout in checkouts] for _ in range(_RUNS)]
    theirs, ours = (statistics.median(column) for column in zip(*runs, strict=True))
    header("The other, s", "This, s", "Ratio")
    row(f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
