"""The jobs of a parallel sweep each hold a GPU of their own."""

import threading

import pytest
import torch

from texmgrf.cli import main
from texmgrf.cli.gpus import own_gpu


@pytest.fixture
def two_gpus(monkeypatch, tmp_path):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


@pytest.mark.usefixtures("two_gpus")
def test_a_third_job_waits_for_the_gpu_that_comes_free():
    taken = []

    def third_job():
        with own_gpu("sweep") as gpu:
            taken.append(gpu)

    waiting = threading.Thread(target=third_job)
    with own_gpu("sweep") as first:
        with own_gpu("sweep") as second, own_gpu("another sweep") as unrelated:
            waiting.start()
            waiting.join(0.3)
            assert not taken
        waiting.join()
    assert (first, second, unrelated, taken) == ("cuda:0", "cuda:1", "cuda:0", ["cuda:1"])


@pytest.mark.usefixtures("two_gpus", "in_a_folder")
@pytest.mark.parametrize(("device", "expected"), [("cuda", "cuda:0"), ("cuda:1", "cuda:1")])
def test_the_parallel_launcher_chooses_only_where_the_user_has_not(device, expected, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    seen = []
    monkeypatch.setattr("texmgrf.cli.order.run", lambda config: seen.append(config.device))
    launcher = ["hydra/launcher=parallel", "hydra.launcher.n_jobs=1"]
    main(["order", "-m", "texture=weave.png", "seed=0,1", f"device={device}", *launcher])
    assert seen == [expected] * 2


@pytest.mark.usefixtures("in_a_folder")
@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB.\nSee the notes."),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
    ],
)
def test_a_full_gpu_gets_one_line(error, monkeypatch, capsys):
    def run(config):
        raise error

    monkeypatch.setattr("texmgrf.cli.order.run", run)
    with pytest.raises(SystemExit) as stop:
        main(["order", "texture=weave.png"])
    [line] = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2
    assert "GPU's memory has run out" in line
