"""The fused engine: on a GPU if there is one, and else in Triton's interpreter."""

import os
import subprocess
import sys

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import texmgrf
from tests.helpers import Median, every_family, random_field
from tests.sampling.helpers import assert_each_chain_matches_enumeration, assert_matches_enumeration
from texmgrf import features as ft
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms

fused = pytest.importorskip("texmgrf.sampling.engines.triton.chains")
DEVICE = torch.device("cuda:0" if torch.cuda.is_available() else "cpu")


def families(levels):
    known = every_family(levels)
    return [
        *known.values(),
        ft.Joint(
            known["marginal"], ft.Joint(known["equality"], known["marginal"], (1, 0)), (0, -1)
        ),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "periodic", "update"),
    [((3, 4), False, "gibbs"), ((4, 3), True, "metropolis"), ((1, 2), True, "gibbs")],
)
def test_it_draws_what_the_torch_engine_draws(size, periodic, update):
    field = random_field(families(5), 0.3)
    state = torch.randint(5, (40, *size)).to(DEVICE)
    mask = torch.arange(size[0] * size[1]).view(size) % 5 != 3
    external = torch.randn(40, *size, 5)
    results = []
    for engine in ("triton", "torch"):
        chains = start_chains(field.features, state, 0, periodic, engine)
        chains.free_sites(mask)
        chains.add_external(external.to(DEVICE))
        chains.sweep(field.flat_potentials(), 1, update)
        results.append((chains.marginals(field.flat_potentials(), 1), chains.state))
    torch.testing.assert_close(*results)
    assert (chains.state != state).any()


def test_it_matches_enumeration():
    known = every_family(3)
    field = random_field([known[name] for name in ("pair", "equality", "triple")], 0.4)

    def draw(start):
        return texmgrf.gibbs(field, start.to(DEVICE), 10, engine="triton").cpu()

    assert_matches_enumeration(field, (2, 3), draw)


@pytest.mark.parametrize(
    ("update", "sweeps"), [("gibbs", 8), pytest.param("metropolis", 30, marks=pytest.mark.slow)]
)
def test_each_chain_matches_enumeration(update, sweeps):
    field = random_field([every_family(3)["pair"]], 0.4)
    assert_each_chain_matches_enumeration(
        field, (2, 2), sweeps, DEVICE, engine="triton", update=update
    )


@pytest.mark.slow
@pytest.mark.parametrize("periodic", [False, True])
def test_the_order_of_programs_does_not_matter(periodic, monkeypatch):
    """One program reads all before it writes. With one a site, each sees the earlier writes."""
    field = random_field(
        [ft.BinaryPattern(4, [(0, 1), (0, -1)]), ft.FilterResponse(4, [[1, -2, 1]])]
    )
    state = torch.randint(4, (1, 2, 11)).to(DEVICE)
    whole = texmgrf.gibbs(field, state, 2, periodic=periodic, engine="triton")
    monkeypatch.setattr(fused, "BLOCK_VALUES", 1)
    assert torch.equal(texmgrf.gibbs(field, state, 2, periodic=periodic, engine="triton"), whole)


@pytest.mark.parametrize("periodic", [False, True])
def test_histograms_equal_torchs_and_leave_out_gaps(periodic):
    features = families(4)
    state = torch.randint(5, (3, 7, 9)).to(DEVICE)
    expected = torch.cat([f.clique_counts(state, periodic, gaps=True) for f in features], 1)
    assert torch.equal(fused.Counter(features, DEVICE)(state, periodic).long(), expected)


class Launches(TorchDispatchMode):
    """Stands in for a kernel, and notes its launches and those of torch's operations."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def __getitem__(self, grid):
        return lambda *arguments: self.seen.append("kernel")

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        if not operation.is_view and getattr(result, "ndim", 0):  # a seed is drawn on the host
            self.seen.append(operation)
        return result


def test_a_sweep_takes_one_launch_a_color_and_reads_nothing_back(monkeypatch):
    offsets = [(dy, dx) for dy in range(1, 10) for dx in range(-4, 5)]
    features = [ft.GrayLevelDifference(8, offset) for offset in offsets[:26]]
    features += [ft.BinaryPattern(8, offsets[first::9][:8]) for first in range(8)]
    state = torch.zeros(2, 64, 64).long().to("meta")
    potentials = random_field(features).flat_potentials()
    plan = start_chains(features, state, 0).plan
    chains = fused.TritonChains(plan, state, 0)
    counter = fused.Counter(features, state.device)
    potentials = potentials.to("meta")
    for name, call, kernels in [
        ("update_color", lambda: chains.sweep(potentials), len(chains.colors)),
        ("count_cliques", lambda: counter(state, False), 1),
    ]:
        monkeypatch.setattr(fused.kernels, name, launches := Launches())
        with launches:
            call()
        assert launches.seen.count("kernel") == kernels
        assert len(launches.seen) <= kernels + 3


@pytest.mark.slow
def test_auto_takes_it_once_it_has_agreed(pretend_gpu, capsys):
    state = torch.randint(4, (1, 4, 4)).to(DEVICE)
    marginal = ft.Marginal(4)
    assert isinstance(start_chains([marginal], state, 0), fused.TritonChains)
    assert isinstance(start_chains([Median(4, [(0, 1), (1, 0)])], state, 0), TorchChains)
    histograms = Histograms([marginal])
    torch.testing.assert_close(histograms(state), marginal(state))
    assert histograms._counters[DEVICE]
    assert not capsys.readouterr().err


@pytest.mark.parametrize("fault", [lambda *_: None, lambda *_: 1 / 0])
def test_auto_falls_back_with_one_notice(fault, pretend_gpu, monkeypatch, capsys):
    monkeypatch.setattr(fused.TritonChains, "_visit", fault)
    for _ in range(2):
        chains = start_chains([ft.Marginal(4)], torch.randint(4, (1, 4, 4)).to(DEVICE), 0)
        assert not isinstance(chains, fused.TritonChains)
    assert capsys.readouterr().err.count("torch engine on") == 1


def test_what_it_cannot_run_is_refused_by_name(monkeypatch):
    state = torch.zeros(1, 3, 3).long()
    plain = random_field([ft.Marginal(3)])
    with pytest.raises(texmgrf.InputError, match="of your own"):
        texmgrf.gibbs(random_field([Median(3, [(0, 1), (1, 0)])]), state, engine="triton")
    monkeypatch.setattr(fused, "IS_INTERPRETED", False)
    with pytest.raises(texmgrf.InputError, match="TRITON_INTERPRET"):
        texmgrf.gibbs(plain, state, engine="triton")
    monkeypatch.setitem(sys.modules, fused.__name__, None)
    with pytest.raises(texmgrf.InputError, match=r"texmgrf\[triton\]"):
        texmgrf.gibbs(plain, state, engine="triton")


@pytest.mark.slow
@pytest.mark.parametrize("target", ["cuda 80 32", "cuda 90 32", "hip gfx942 64"])
def test_every_kernel_compiles(target, tmp_path):
    variables = os.environ | {"TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.sampling.engines.compile_kernels", *target.split()]
    assert subprocess.check_output(command, env=variables, text=True).split() == ["built", "7"]
