"""The package in processes of its own: launchers, a kill, a wheel, a read-only install."""

import filecmp
import json
import os
import shutil
import site
import subprocess
import sys
import time
from pathlib import Path

import pytest
from numba.core.codegen import get_host_cpu_features

import texmgrf
from tests.helpers import QUICK, ROOT, TRAIN

pytestmark = pytest.mark.slow
TRAIN_ON_WEAVE = [*TRAIN, "texture=weave.png"]


@pytest.fixture(autouse=True)
def in_a_folder_with_the_whole_weave(tmp_path, monkeypatch, weave):
    monkeypatch.chdir(tmp_path)
    texmgrf.write_image(weave, "weave.png")


def run_process(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


@pytest.mark.parametrize("launcher", ["parallel", "slurm_local"])
def test_a_launcher_runs_a_sweep_past_a_failed_job(launcher):
    sweep = ["-m", f"hydra/launcher={launcher}", "hydra.sweep.dir=sweep", "quantizer.levels=1,8,16"]
    result = run_process(sys.executable, ROOT / "scripts" / "train.py", *TRAIN_ON_WEAVE[1:], *sweep)
    assert result.returncode == 2, result.stderr
    assert "quantizer.levels" in Path("sweep/0/error.txt").read_text()
    for job in (1, 2):
        metrics = json.loads(Path(f"sweep/{job}/metrics.json").read_text())
        assert (metrics["threads"], metrics["seed"]) == (1, 0)


def test_the_slurm_config_composes():
    result = run_process(
        sys.executable, "-m", "texmgrf", "train", "hydra/launcher=slurm", "--cfg", "hydra"
    )
    assert "SlurmLauncher" in result.stdout


def test_a_killed_run_resumes_to_the_same_result():
    command = [sys.executable, "-m", "texmgrf", *TRAIN_ON_WEAVE, "selectors.cooccurrence.rounds=12"]
    assert run_process(*command, "hydra.run.dir=whole").returncode == 0
    with subprocess.Popen([*command, "hydra.run.dir=cut"], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not Path("cut/checkpoint.safetensors").exists():
            time.sleep(0.01)
        process.kill()
    assert "Resuming" in run_process(*command, "hydra.run.dir=cut").stderr
    assert filecmp.cmp("cut/model.safetensors", "whole/model.safetensors", shallow=False)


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


def test_the_readmes_commands_run_as_typed_from_a_wheel(tmp_path):
    install("wheel")
    path = {"PATH": f"{tmp_path / 'env/bin'}{os.pathsep}{os.environ['PATH']}"}
    for line in (ROOT / "README.md").read_text().splitlines():
        if line.startswith("texmgrf ") and not line.startswith("texmgrf learns"):
            done = run_process("sh", "-c", line, env=os.environ | path)
            assert done.returncode == 0, done.stderr
    assert texmgrf.read_image("more.png").shape == (3, 512, 512)
    verdicts = Path("found/defects.csv").read_text()
    assert "stained.png,yes" in verdicts
    assert "clean.png,no" in verdicts
    assert "grass.png,grass" in Path("sorted/predictions.csv").read_text()
    truth = texmgrf.load_texture("cane")[:, 192:, :192]
    assert (texmgrf.read_image("denoised.png") - truth).std() < 0.05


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


@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("haswell", "+avx2,+fma")])
def test_the_kernels_are_right_on_a_processor_without_avx512(tmp_path, name, features):
    if features and "+avx2" not in get_host_cpu_features().split(","):
        pytest.skip("this processor cannot run the code")
    plain = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    plain["NUMBA_CACHE_DIR"] = str(tmp_path)
    chosen = ["-k", "stay_exact and -5 or strips_match or compiled_histograms_on"]
    tests = ["tests/test_sampling.py", "tests/test_features.py"]
    result = run_process(
        sys.executable, "-m", "pytest", *tests, *chosen, cwd=ROOT, env=os.environ | plain
    )
    assert result.returncode == 0, result.stdout


def test_a_forked_worker_samples_what_its_parent_does():
    code = """
import torch, texmgrf
field = texmgrf.MGRF([texmgrf.features.GrayLevelDifference(8, (0, 1))])
def sample(_):
    return texmgrf.gibbs(field, torch.zeros(1, 64, 64, dtype=torch.long), 3)
expected = sample(None)
options = dict(num_workers=1, collate_fn=sample, multiprocessing_context="fork")
[found] = torch.utils.data.DataLoader([0], **options)
print(torch.equal(found, expected))
"""
    result = run_process(sys.executable, "-c", code)
    assert result.stdout == "True\n", result.stderr


@pytest.mark.parametrize("first", ["import texmgrf", "pass"])
def test_a_worker_forked_before_any_kernel_ran_uses_serial_ones(first):
    code = f"""
import torch
{first}
torch.rand(2000, 2000).exp()
def sample(_):
    import texmgrf
    from texmgrf.sampling.engines.numba.strips import strip_sweep
    field = texmgrf.MGRF([texmgrf.features.GrayLevelDifference(8, (0, 1))])
    texmgrf.gibbs(field, torch.zeros(1, 64, 64, dtype=torch.long), 3)
    return len(strip_sweep.signatures)
options = dict(num_workers=1, collate_fn=sample, multiprocessing_context="fork")
print(*torch.utils.data.DataLoader([0], **options))
"""
    result = run_process(sys.executable, "-c", code)
    assert result.stdout == "0\n", result.stderr
