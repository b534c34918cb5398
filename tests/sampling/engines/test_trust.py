"""A GPU gets the Triton engine only once the kernels have passed their trial there."""

import pytest
import torch

import texmgrf
from tests.helpers import random_field
from tests.sampling.helpers import TRITON_DEVICE
from texmgrf import features as ft
from texmgrf.sampling.engines.triton import trust
from texmgrf.sampling.histograms import Histograms

fused = pytest.importorskip("texmgrf.sampling.engines.triton.chains")
pytestmark = pytest.mark.usefixtures("pretend_gpu")


@pytest.mark.slow
def test_sound_kernels_are_trusted_without_a_notice(capsys):
    state = torch.randint(4, (1, 4, 4)).to(TRITON_DEVICE)
    marginal = ft.Marginal(4)
    histograms = Histograms([marginal])
    torch.testing.assert_close(histograms(state), marginal(state))
    assert isinstance(histograms._counters[state.device], fused.TritonCounter)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("fault", "reason"), [(lambda *_: None, "differs"), (lambda *_: 1 / 0, "ZeroDivisionError")]
)
def test_broken_kernels_get_one_notice_and_are_refused_by_name(fault, reason, monkeypatch, capsys):
    monkeypatch.setattr(fused.TritonChains, "_visit", fault)
    assert not trust.is_trusted(TRITON_DEVICE)
    assert not trust.is_trusted(TRITON_DEVICE)
    assert capsys.readouterr().err.count("torch engine on") == 1
    state = torch.zeros(1, 3, 3, dtype=torch.long, device=TRITON_DEVICE)
    with pytest.raises(texmgrf.InputError, match=reason):
        texmgrf.gibbs(random_field([ft.Marginal(3)]), state, engine="triton")


def test_a_variant_that_does_not_compile_is_left_to_torch(monkeypatch, capsys):
    def fail(*_, **__):
        raise RuntimeError("PassManager::run failed")

    monkeypatch.setattr(trust, "disagreement", lambda device: None)
    monkeypatch.setattr(fused.TritonChains, "_visit", fail)
    monkeypatch.setattr(fused, "_faults", {})
    monkeypatch.setattr("texmgrf.sampling.start._best_engine", lambda *_: "triton")
    field = random_field([ft.Marginal(3)])
    state = torch.zeros(1, 9, 9, dtype=torch.long, device=TRITON_DEVICE)
    expected = texmgrf.gibbs(field, state, seed=0, engine="torch")
    for _ in range(2):
        assert torch.equal(texmgrf.gibbs(field, state, seed=0), expected)
    assert capsys.readouterr().err.count("torch engine on") == 1
    with pytest.raises(texmgrf.InputError, match="PassManager"):
        texmgrf.gibbs(field, state, engine="triton")


def test_a_lack_of_memory_is_not_held_against_the_kernels(monkeypatch):
    def full(device):
        raise torch.OutOfMemoryError("CUDA out of memory.")

    monkeypatch.setattr(trust, "disagreement", full)
    with pytest.raises(torch.OutOfMemoryError):
        trust.is_trusted(TRITON_DEVICE)
    monkeypatch.setattr(trust, "disagreement", lambda device: None)
    assert trust.is_trusted(TRITON_DEVICE)
