"""The settings of every test, and the fixtures that several folders share."""

import os

import pytest
import torch
from hypothesis import settings

import texmgrf
from tests.helpers import quick

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"  # read when Triton is imported
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers share the cores
    torch.set_num_threads(1)


@pytest.fixture
def two_threads():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(threads)


@pytest.fixture(autouse=True)
def seeded_and_offline(tmp_path, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("texmgrf.images.brodatz.SOURCES", ())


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
