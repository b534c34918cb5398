"""Training in processes of its own: Hydra's launchers, and a run that is killed."""

import filecmp
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.helpers import ROOT, TRAIN_ON_WEAVE, run_process

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_folder_with_the_whole_weave")]


@pytest.mark.parametrize("launcher", ["parallel", "slurm_local"])
def test_a_launcher_runs_a_sweep_past_a_failed_job(launcher):
    sweep = ["-m", f"hydra/launcher={launcher}", "hydra.sweep.dir=sweep", "quantizer.levels=1,8,16"]
    result = run_process(sys.executable, ROOT / "scripts" / "train.py", *TRAIN_ON_WEAVE[1:], *sweep)
    assert result.returncode == 2, result.stderr
    assert "quantizer.levels" in Path("sweep/0/error.txt").read_text()
    for job in (1, 2):
        metrics = json.loads(Path(f"sweep/{job}/metrics.json").read_text())
        assert (metrics["threads"], metrics["seed"]) == (1, 0)


@pytest.mark.parametrize("launcher", ["parallel", "slurm_local"])
def test_a_killed_job_gets_one_line(launcher):
    Path("killer.py").write_text("import os; os.kill(os.getpid(), 9)")
    sweep = ["-m", f"hydra/launcher={launcher}", "seed=0,1", "imports=killer"]
    path = os.pathsep.join([str(Path.cwd()), *sys.path])
    result = run_process(
        sys.executable, "-m", "texmgrf", "train", *sweep, env=os.environ | {"PYTHONPATH": path}
    )
    assert result.returncode == 2
    assert "Finished jobs are kept" in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr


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
