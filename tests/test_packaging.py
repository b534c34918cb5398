"""The declared dependencies, and installs from a wheel and from git."""

import importlib.metadata
import os
import re
import shutil
import site
import sys
import tomllib
from pathlib import Path

import pytest
import tifffile

import texmgrf
from tests.helpers import QUICK, ROOT, TRAIN_ON_WEAVE, run_process


def install(route):
    """The new environment borrows this one's dependencies, which are huge, but not texmgrf."""
    if route == "wheel":
        run_process(sys.executable, "-m", "build", "--outdir", "dist", ROOT, check=True)
        [package] = Path("dist").glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    run_process(sys.executable, "-m", "venv", "env", check=True)
    run_process("env/bin/pip", "install", "--no-deps", package, check=True)
    [packages] = Path("env").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return packages


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_folder_with_the_whole_weave")
def test_the_readmes_commands_run_as_typed_from_a_wheel(tmp_path):
    install("wheel")
    shutil.copytree(ROOT / "scripts", "scripts")
    texmgrf.write_image(texmgrf.load_texture("cane"), "scans/D101.gif")  # in place of the download
    variables = {
        "PATH": f"{tmp_path / 'env/bin'}{os.pathsep}{os.environ['PATH']}",
        "TEXMGRF_DATA": str(tmp_path / "scans"),
    }
    readme = (ROOT / "README.md").read_text()
    _, *blocks = re.findall(r"```(sh|python)\n(.*?)```", readme, re.DOTALL)  # the first installs
    for language, code in blocks:
        command = ["sh", "-ec"] if language == "sh" else ["env/bin/python", "-c"]
        done = run_process(*command, code, env=os.environ | variables)
        assert done.returncode == 0, done.stderr
    assert list(Path("outputs").rglob("report.html"))
    assert len(Path("sweep/sweep.csv").read_text().splitlines()) == 5
    assert texmgrf.read_image("more.png").shape == (3, 512, 512)
    assert tifffile.imread("rock.tif").shape == (96, 96, 96)
    verdicts = Path("found/defects.csv").read_text()
    assert "stained.png,yes" in verdicts
    assert "clean.png,no" in verdicts
    assert "grass.png,grass" in Path("sorted/predictions.csv").read_text()
    truth = texmgrf.load_texture("cane")[:, 192:, :192]
    assert (texmgrf.read_image("denoised.png") - truth).std() < 0.05


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_folder_with_the_whole_weave")
def test_a_read_only_copy_from_git_works_outside_the_checkout(tmp_path):
    packages = install("git")
    # A file in its place makes the cache unwritable even for root, as in a read-only install.
    shutil.rmtree(cache := packages / "texmgrf/sampling/engines/numba/__pycache__")
    cache.touch()

    first = run_process("env/bin/texmgrf", *TRAIN_ON_WEAVE, "hydra.run.dir=run")
    assert first.returncode == 0, first.stderr
    assert "Compiling" in first.stderr
    assert Path("run/report.html").exists()
    code = (
        "import texmgrf; print(texmgrf.__file__); "
        f"recipe = texmgrf.load_recipe('default', *{QUICK['default']}); "
        "texmgrf.fit('weave.png', recipe, progress=True)"
    )
    second = run_process("env/bin/python", "-c", code, check=True)
    assert second.stdout.startswith(str(tmp_path))
    assert "Compiling" not in second.stderr


def test_every_package_that_the_code_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [project["optional-dependencies"][name] for name in ("heic", "triton")]
    declared = sum(extras, project["dependencies"])
    declared = {re.match(r"[\w-]+", line)[0] for line in declared}
    source = "".join(path.read_text() for path in ROOT.glob("texmgrf/**/*.py"))
    imported = set(re.findall(r"^\s*(?:from (?=\S+ import)|import )(\w+)", source, re.MULTILINE))
    providers = importlib.metadata.packages_distributions()
    for name in imported - sys.stdlib_module_names - {"texmgrf"}:
        assert declared & {x.lower().replace("_", "-") for x in providers.get(name, [name])}, name
