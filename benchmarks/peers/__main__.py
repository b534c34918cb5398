"""python -m benchmarks.peers JOB [FOLDER or Brodatz names]"""

import argparse
from collections.abc import Callable

from benchmarks.peers import defects, parts, photographs, recognition, scans, score

JOBS: dict[str, Callable[..., None]] = {
    "photographs": photographs.synthesis,
    "holes": photographs.holes,
    "defects": defects.compare,
    "parts": parts.compare,
    "materials": recognition.materials,
    "pieces": recognition.pieces,
    "denoising": scans.denoising,
    "synthesis": scans.synthesis,
    "score": score.compare,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="job", required=True)
    for name, job in JOBS.items():
        command = commands.add_parser(name, help=job.__doc__)
        if "folder" in job.__annotations__:
            command.add_argument("given", nargs=1, metavar="FOLDER")
        else:
            command.add_argument("given", nargs="*", metavar="SCAN")
    arguments = parser.parse_args()
    JOBS[arguments.job](*arguments.given)
