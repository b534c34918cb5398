"""Run the quick tests with each dependency at its lowest declared version, torch aside.

They are installed into a folder that goes ahead of this environment, so torch is not fetched again.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

_WITH_TORCH = ("torch", "torchvision")  # each release of one needs its own of the other


def lowest_versions() -> list[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = "\n".join([*project["dependencies"], *extras["heic"]])
    bounds = re.findall(r"^([\w-]+)>=([\d.]+)", declared, re.MULTILINE)
    return [f"{name}=={version}" for name, version in bounds if name not in _WITH_TORCH]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        install = ["pip", "install", "--quiet", "--no-warn-conflicts", "--target", folder]
        subprocess.run([sys.executable, "-m", *install, *lowest_versions()], check=True)
        variables = os.environ | {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": f"{folder}/kernels"}
        tests = [sys.executable, "-m", "pytest", "-n", "auto", "--maxprocesses", "4", *sys.argv[1:]]
        sys.exit(subprocess.run(tests, env=variables).returncode)
