"""The settings of every test, and the fixtures that several folders share."""

import gc
import os

import pytest
import torch
from hydra.core.hydra_config import HydraConfig
from hypothesis import settings
from PIL import Image

import texmgrf
from tests.helpers import quick
from tests.io.helpers import HOLE
from tests.labels import helpers as labels
from texmgrf.cli import main

pytest.register_assert_rewrite("tests.sampling.helpers")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"  # read when Triton is imported
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers share the cores
    torch.set_num_threads(1)


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA device")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all of torch and of the collected tests


def pytest_unconfigure():
    gc.unfreeze()  # or OpenImageIO's binding would list each frozen object as a leak


@pytest.fixture
def two_threads():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(threads)


@pytest.fixture(autouse=True)
def seeded_and_offline(tmp_path, monkeypatch):
    torch.manual_seed(0)
    (tmp_path.parent / "kernels").mkdir(exist_ok=True)
    monkeypatch.setenv("PYTORCH_KERNEL_CACHE_PATH", str(tmp_path.parent / "kernels"))  # for CUDA
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("texmgrf.io.brodatz.SOURCES", ())


@pytest.fixture(scope="session")
def weave():
    """(1, 192, 192), with a period of 12."""
    return torch.nn.functional.avg_pool2d(texmgrf.load_texture("weave"), 2)


@pytest.fixture(scope="session")
def gravel():
    return texmgrf.load_texture("gravel")[:, :192, :192]


@pytest.fixture(scope="session")
def model(weave):
    return texmgrf.fit(weave[:, :96, :96], quick())


@pytest.fixture(scope="session")
def restorer(weave):
    """Learned from the top half of `weave`."""
    return texmgrf.fit(weave[:, :96], quick("restoration"))


@pytest.fixture(scope="session")
def plaid(weave, gravel):
    """(3, 192, 192): red and green stripes of equal brightness, woven, with blue speckle."""
    stripes = (torch.arange(192) // 12 % 2 - 0.5) * 0.3
    return torch.cat([weave + stripes, weave - stripes, weave + 0.2 * (gravel - 0.5)]) * 0.7 + 0.15


@pytest.fixture(scope="session")
def color_restorer(plaid):
    return texmgrf.fit(plaid[:, :96], quick("restoration"))


@pytest.fixture(scope="session")
def pores():
    """(96, 96) labels 0 and 1, of which 30% are 1."""
    return labels.blobs()


@pytest.fixture(scope="session")
def label_model(pores):
    return labels.fit(pores)


@pytest.fixture(scope="session")
def brief_label_model(pores):
    """Its results have the right form, but are not like `pores`."""
    return labels.fit(pores, *labels.BRIEF)


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch, weave):
    """Works in a new folder with a small weave.png, and clears Hydra's state afterward."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    texmgrf.write_image(weave[:, :96, :96], "weave.png")
    yield
    HydraConfig.instance().cfg = None


@pytest.fixture(scope="session")
def swatches():
    """Nine pieces of a weave, each with its own light, contrast and phase."""
    cloth = texmgrf.load_texture("weave")
    random = torch.Generator().manual_seed(0)
    pieces = [cloth[:, y : y + 120, x : x + 120] for y in (0, 131, 260) for x in (0, 127, 262)]
    gains = 0.6 + 0.4 * torch.rand(9, generator=random)
    return [x * gain * torch.linspace(0.85, 1, 120) for x, gain in zip(pieces, gains, strict=True)]


@pytest.fixture
def in_a_folder_with_the_whole_weave(tmp_path, monkeypatch, weave):
    """Works in a new folder with all of `weave` as weave.png, for commands in other processes."""
    monkeypatch.chdir(tmp_path)
    texmgrf.write_image(weave, "weave.png")


@pytest.fixture
def in_a_folder_with_a_mask(tmp_path, monkeypatch):
    """Works in a new folder, where mask.png marks the hole of `flat_with_hole`."""
    monkeypatch.chdir(tmp_path)
    Image.fromarray(HOLE).save("mask.png")


@pytest.fixture
def fill(capsys):
    """Runs `texmgrf inpaint`, with mask.png unless told otherwise, and returns what it said."""

    def run(image, output, *more, fails=False):
        mask = [] if any(x.startswith("mask=") for x in more) else ["mask=mask.png"]
        try:
            main(["inpaint", f"image={image}", f"output={output}", *mask, *more])
        except SystemExit:
            assert fails, capsys.readouterr().err
        else:
            assert not fails
        return "".join(capsys.readouterr())

    return run
