"""The Triton engine: on a GPU if there is one, and else in Triton's interpreter."""

import os
import subprocess
import sys

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import texmgrf
from tests.helpers import Median, every_family, random_field
from tests.sampling.helpers import (
    TRITON_DEVICE,
    assert_each_chain_matches_enumeration,
    assert_matches_enumeration,
)
from texmgrf import features as ft
from texmgrf.sampling.chains import UPDATES
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.engines.triton.trial import TOLERANCE, largest_error, set_trial_conditions
from texmgrf.sampling.start import start_chains

fused = pytest.importorskip("texmgrf.sampling.engines.triton.chains")
tiling = pytest.importorskip("texmgrf.sampling.engines.triton.tiling")
slow = pytest.mark.slow


def families(levels):
    """One of each kind in a plan. The last is too large for a table, from 5 levels up."""
    known = every_family(levels)
    nested = ft.Joint(
        known["filter"], ft.Joint(known["pattern"], known["marginal"], (1, 0)), (0, 3)
    )
    return [*known.values(), Median(levels, [(0, 1), (1, 0)]), nested]


def both_engines(features, state, periodic, **options):
    for engine in ("triton", "torch"):
        chains = start_chains(features, state.to(TRITON_DEVICE), 0, periodic, engine, **options)
        set_trial_conditions(chains, state)
        yield chains


@slow
@pytest.mark.parametrize(
    ("shape", "periodic", "update"),
    [
        ((4, 7), False, "gibbs"),
        ((4, 3), True, "metropolis"),
        ((1, 2), True, "gibbs"),
        ((3, 4), False, "neighbor"),
        ((2, 2, 3), False, "gibbs"),
        ((2, 3, 2), True, "neighbor"),
    ],
    ids=str,
)
def test_it_draws_what_the_torch_engine_draws(shape, periodic, update):
    features = families(5)
    planes = (["xy", "xz", "yz", "zx"] * 3)[: len(features)] if len(shape) == 3 else None
    potentials = random_field(features, 0.3).flat_potentials()
    state = torch.randint(5, (20, *shape))
    results = []
    for chains in both_engines(features, state, periodic, planes=planes):
        chains.sweep(potentials, 1, update)
        results.append((chains.marginals(potentials, 1), chains.state.long(), chains.frequencies()))
    torch.testing.assert_close(*results)
    assert (chains.state.cpu() != state).any()


def test_it_matches_enumeration():
    known = every_family(3)
    field = random_field([known[name] for name in ("pair", "equality", "triple")], 0.4)

    def draw(start):
        return texmgrf.gibbs(field, start.to(TRITON_DEVICE), 10, engine="triton").cpu()

    assert_matches_enumeration(field, (2, 3), draw)


@pytest.mark.parametrize(
    ("update", "sweeps"), [("gibbs", 8), pytest.param("metropolis", 30, marks=slow)]
)
def test_each_chain_matches_enumeration(update, sweeps):
    field = random_field([every_family(3)["pair"]], 0.4)
    assert_each_chain_matches_enumeration(
        field, (2, 2), sweeps, TRITON_DEVICE, engine="triton", update=update
    )


@slow
@pytest.mark.parametrize("update", ["gibbs", "neighbor"])
@pytest.mark.parametrize("periodic", [False, True])
def test_the_size_of_the_tiles_does_not_matter(periodic, update, monkeypatch):
    """One program reads all before it writes. With small tiles, each sees the earlier writes."""
    field = random_field(
        [ft.BinaryPattern(4, [(0, 1), (0, -1)]), ft.FilterResponse(4, [[1, -2, 1]])]
    )
    state = torch.randint(4, (1, 2, 11)).to(TRITON_DEVICE)

    def swept():
        chains = start_chains(field.features, state, 0, periodic, "triton")
        chains.sweep(field.flat_potentials(), 2, update)
        return chains.state

    whole = swept()
    monkeypatch.setattr(
        fused, "tiling_for", lambda *_: tiling.Tiling(tiling.Shape(1, 2, 1, 2), 2, 2, 4)
    )
    assert torch.equal(swept(), whole)


@pytest.mark.cuda
@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize(
    ("levels", "shape", "periodic"),
    [
        (8, (3, 50, 70), False),
        (8, (2, 400, 500), False),
        (256, (2, 40, 30), True),
        (33, (1, 300, 301), True),
    ],
    ids=str,
)
def test_caches_stay_exact_while_thousands_of_programs_run(levels, shape, periodic, update):
    ring = [(3, 1), (-4, 2), (0, 5), (1, 1), (2, -2)]
    features = [ft.GrayLevelDifference(levels, (5, -7)), ft.BinaryPattern(levels, ring)]
    features += [ft.BinaryEquality(levels, ring[:2]), ft.FilterResponse(levels, torch.randn(3, 3))]
    state = torch.randint(levels, shape).cuda()
    assert largest_error(start_chains(features, state, 0, periodic, "triton"), update) < TOLERANCE


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("levels", "sides"), [(2, (90, 101, 67)), (16, (20, 37, 41)), (3, (1, 99, 70))]
)
def test_a_volumes_counts_stay_exact_and_a_seed_repeats(levels, sides):
    block = ft.Cooccurrence(levels, [(0, 2), (2, 0), (2, 2)])
    features = [ft.Marginal(levels), block, block, block]
    planes = ["xy", "xy", "xz", "yz"]
    state = torch.randint(levels, (1, *sides)).cuda()
    runs = [start_chains(features, state, 0, True, "triton", planes=planes) for _ in range(2)]
    for chains in runs:
        assert largest_error(chains, "neighbor") < TOLERANCE
    assert torch.equal(runs[0].state, runs[1].state)


@pytest.mark.parametrize("periodic", [False, True])
def test_counts_equal_torchs_and_leave_out_gaps(periodic):
    features = families(5)
    planes = (["xy", "xz", "yz", "zx"] * 3)[: len(features)]
    volumes = torch.randint(6, (2, 6, 7, 9))
    expected = Counter(features, planes).counts(volumes, periodic)
    counter = fused.TritonCounter(features, planes, TRITON_DEVICE)
    assert torch.equal(counter.counts(volumes.to(TRITON_DEVICE), periodic).cpu().long(), expected)


class Launches(TorchDispatchMode):
    """Stands in for a kernel, and notes its launches and those of torch's operations."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def __getitem__(self, grid):
        return lambda *arguments, **options: self.seen.append("kernel")

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        if not operation.is_view:
            self.seen.append(operation)
        return operation(*args, **(kwargs or {}))


def test_many_sweeps_take_one_launch_and_read_nothing_back(monkeypatch):
    """Meta tensors have no values, so a wait for the device would raise."""
    launches = Launches()
    monkeypatch.setattr(fused.sweep, "sweep_colors", launches)
    monkeypatch.setattr(fused.cliques, "fill_caches", launches)
    field = random_field(families(5))
    state = torch.zeros(2, 64, 64, dtype=torch.long)
    plan = start_chains(field.features, state, 0, engine="torch").plan
    chains = fused.TritonChains(plan, state.to("meta"), 0)
    potentials = field.flat_potentials().to("meta")
    launches.seen.clear()
    with launches:
        chains.sweep(potentials, 20)
    assert launches.seen.count("kernel") == 1
    assert len(launches.seen) <= 5


def test_what_it_cannot_run_is_refused_by_name(monkeypatch):
    state = torch.zeros(1, 3, 3, dtype=torch.long, device=TRITON_DEVICE)
    plain = random_field([ft.Marginal(3)])
    too_large = Median(64, [(0, 1), (1, 0), (1, 1), (2, 2)])
    with pytest.raises(texmgrf.InputError, match="so large a Median"):
        texmgrf.gibbs(random_field([too_large]), state, engine="triton")
    monkeypatch.setattr("texmgrf.sampling.engines.triton.launching.IS_INTERPRETED", False)
    with pytest.raises(texmgrf.InputError, match="TRITON_INTERPRET"):
        texmgrf.gibbs(plain, state.cpu(), engine="triton")
    monkeypatch.setitem(sys.modules, "texmgrf.sampling.engines.triton.launching", None)
    with pytest.raises(texmgrf.InputError, match=r"texmgrf\[triton\]"):
        texmgrf.gibbs(plain, state, engine="triton")


@slow
@pytest.mark.parametrize("target", ["cuda 80 32", "cuda 90 32", "hip gfx942 64"])
def test_every_kernel_compiles(target, tmp_path):
    variables = os.environ | {"TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.sampling.engines.compile_kernels", *target.split()]
    assert subprocess.check_output(command, env=variables, text=True).split() == ["built", "11"]
