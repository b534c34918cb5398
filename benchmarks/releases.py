"""This checkout beside another, such as a release's, in one run.

git worktree add ../release e990910
python -m benchmarks.releases ../release PHOTOGRAPH.png
"""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.common import header, row

# It uses the public interface alone, so that any release can run it.
_JOBS = """
import sys, time, texmgrf
scan, photo = texmgrf.load_texture("D101")[:, 64:320, 64:320], texmgrf.read_image(sys.argv[1])
texmgrf.synthesize(texmgrf.fit(scan[:, :64, :64]), (8, 8))
texmgrf.fit(scan, texmgrf.load_recipe("paper", "selectors=[]"))
for job in (
    lambda: texmgrf.synthesize(texmgrf.fit(scan)),
    lambda: texmgrf.synthesize(texmgrf.fit(photo)),
    lambda: texmgrf.fit(scan, "paper"),
):
    began = time.perf_counter()
    job()
    print(time.perf_counter() - began)
"""
_LABELS = ("`default` on D101", "`default` on the photograph", "Learning D101 with `paper`")


def seconds(checkout: Path, photograph: Path) -> list[float]:
    command, paths = [sys.executable, "-c", _JOBS, str(photograph)], {"PYTHONPATH": str(checkout)}
    printed = subprocess.check_output(command, cwd=checkout, env=os.environ | paths)
    return [float(line) for line in printed.split()]


def main(other: Path, photograph: Path) -> None:
    theirs, ours = (
        seconds(checkout, photograph) for checkout in (other, Path(__file__).parents[1])
    )
    header("Job", "The other, s", "This, s", "Times faster")
    for label, before, now in zip(_LABELS, theirs, ours, strict=True):
        row(label, f"{before:.1f}", f"{now:.1f}", f"{before / now:.1f}")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:3]))
