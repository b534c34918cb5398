"""No two jobs or sweeps share a file, and neither `output` nor a launcher is ignored."""

from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pytest
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins

from tests.cli.helpers import refusal
from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")


def launcher_module(name):
    Plugins.instance()  # which imports each plugin anew
    return pytest.importorskip(f"hydra_plugins.{name}")


@pytest.fixture
def jobs(monkeypatch):
    """Stands in for two commands, and collects each job's config and folder."""
    seen = []

    def run(config):
        seen.append((config, Path(HydraConfig.get().runtime.output_dir)))

    for command in ("train", "synthesize"):
        monkeypatch.setattr(f"texmgrf.cli.{command}.run", run)
    return seen


@pytest.mark.parametrize("path", ["x.png", "../x.png", "{here}/x.png", "~/x.png"])
def test_each_job_of_each_sweep_has_its_own_files(jobs, path):
    path = path.format(here=Path.cwd())
    for sweep in ([], [], ["hydra.sweep.dir=sand/sweep"], ["hydra.sweep.dir=clay/sweep"]):
        main(["synthesize", "-m", "seed=0,1", f"output={path}", f"report={path}.html", *sweep])
    main(["train", "-m", "seed=0,1", f"checkpoint={path}"])
    keys = ("output", "report", "checkpoint")
    files = [Path(config[key]) for config, _ in jobs for key in keys if key in config]
    assert len({file.resolve() for file in files}) == len(files) == 18
    assert all(file.name.startswith("x.png") for file in files)


@pytest.mark.parametrize(
    ("experiment", "folders"),
    [("seed: 3", ["run"]), ("hydra: {mode: MULTIRUN}", ["run/0"])],
)
def test_train_writes_to_its_output_whatever_an_experiment_makes_of_it(jobs, experiment, folders):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/one.yaml").write_text(f"# @package _global_\n{experiment}\n")
    main(["train", "config_dir=mine", "experiment=one", "output=run"])
    assert [folder for _, folder in jobs] == [Path(name).absolute() for name in folders]


def test_a_sweep_may_be_repeated_in_its_folder_but_not_replaced(jobs, capsys):
    for _ in range(2):
        main(["train", "-m", "seed=0,1", "output=sweep"])
    for job in Path("sweep").glob("?"):  # as if a repeat had failed beside the results
        (job / "model.safetensors").touch()
        (job / "error.txt").touch()
    assert "another sweep" in refusal(capsys, "train", "-m", "seed=2,3", "output=sweep")
    assert len(jobs) == 4


def test_a_sweep_whose_jobs_all_failed_may_be_corrected(capsys):
    for name in ("absent.png", "missing.png"):
        assert name in refusal(capsys, "train", "-m", f"texture={name}", "output=sweep")


def test_jobs_may_not_share_a_folder(jobs, capsys):
    by_seed = ["train", "-m", "seed=0,1", "hydra.sweep.subdir=${seed}", "output=holdout_study"]
    assert "differ in holdout" in refusal(capsys, *by_seed, "holdout=0,0.2")
    main(by_seed)
    assert [folder.name for _, folder in jobs] == ["0", "1"]


@pytest.mark.parametrize("keys", [["-m", "hydra.run.dir=run"], ["hydra.sweep.dir=run"]])
def test_a_folder_that_would_be_ignored_is_refused(keys, capsys):
    assert "has no effect" in refusal(capsys, "train", *keys)


def test_train_writes_to_the_output_of_a_config_file(jobs):
    Path("mine.yaml").write_text("defaults: [photo, _self_]\noutput: mine\n")
    main(["train", "recipe=mine.yaml"])
    assert jobs[0][1].name == "mine"


def test_a_launcher_needs_a_sweep_and_slurm_its_commands(jobs, capsys, monkeypatch):
    launcher_module("hydra_submitit_launcher")
    monkeypatch.setenv("PATH", "")
    assert "add -m" in refusal(capsys, "train", "hydra/launcher=slurm", "output=run")
    assert "no sbatch" in refusal(capsys, "train", "-m", "hydra/launcher=slurm", "output=run")
    assert not jobs
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("keys", "gpus"),
    [([], None), (["device=cpu,cuda"], 1), (["device=cuda", "hydra.launcher.gpus_per_node=2"], 2)],
)
def test_a_job_on_cuda_asks_its_cluster_for_a_gpu(keys, gpus, monkeypatch):
    plugin = launcher_module("hydra_submitit_launcher.submitit_launcher")
    asked = []

    def launch(launcher, *_, **__):
        asked.append(launcher.params["gpus_per_node"])
        return []

    monkeypatch.setattr(plugin.LocalLauncher, "launch", launch)
    main(["train", "-m", "hydra/launcher=slurm_local", *keys])
    assert asked == [gpus]


def test_a_launcher_without_workers_is_refused(capsys):
    launcher_module("hydra_joblib_launcher")
    keys = ["hydra/launcher=parallel", "hydra.launcher.n_jobs=0"]
    assert "n_jobs is 0" in refusal(capsys, "train", "-m", *keys)


def test_a_sweep_has_a_dated_folder_or_the_output_of_a_config_file(jobs):
    Path("mine.yaml").write_text("defaults: [photo, _self_]\noutput: mine\n")
    main(["train", "-m", "recipe=photo,mine.yaml"])
    main(["synthesize", "-m"])
    dated, named, other = (folder.relative_to(Path.cwd()) for _, folder in jobs)
    assert dated.match("multirun/*/*/0")
    assert named == Path("mine/1")
    assert other.match("multirun/*/*/0")


def test_a_killed_worker_gets_one_line(monkeypatch, capsys):
    plugin = launcher_module("hydra_joblib_launcher.joblib_launcher")

    def launch(*_, **__):
        raise BrokenProcessPool

    monkeypatch.setattr(plugin.JoblibLauncher, "launch", launch)
    [line] = refusal(capsys, "train", "-m", "hydra/launcher=parallel").splitlines()
    assert "was killed" in line
