"""What the tests of the Triton engine share."""

import pytest
import torch

from texmgrf.sampling.engines.triton import trust


@pytest.fixture
def pretend_gpu(monkeypatch):
    """Without a GPU the CPU counts as one. Either way, no trial has been made yet."""
    monkeypatch.setattr(trust, "GPUS", ("cuda" if torch.cuda.is_available() else "cpu",))
    trust._fault.cache_clear()
    trust.announce.cache_clear()
    yield
    trust._fault.cache_clear()
    trust.announce.cache_clear()
