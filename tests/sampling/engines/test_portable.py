"""The torch engine: on another device, and under `torch.compile`."""

import functools
import itertools

import pytest
import torch

import texmgrf
from tests.helpers import Median, every_family, random_field
from tests.sampling.helpers import assert_each_chain_matches_enumeration
from texmgrf import features as ft


@pytest.mark.parametrize("periodic", [False, True])
def test_a_sweep_stays_on_the_device_and_reads_nothing_back(periodic):
    """Meta tensors have no values, so any host synchronization would raise."""
    field = random_field([*every_family(4).values(), Median(4, [(0, 1), (1, 0)])]).to("meta")
    state = torch.zeros(2, 5, 6, dtype=torch.long, device="meta")
    drawn = texmgrf.gibbs(field, state, mask=torch.ones(5, 6).bool(), periodic=periodic)
    assert (drawn.device.type, drawn.shape) == ("meta", state.shape)
    assert field.energy(state, periodic).is_meta


@pytest.mark.slow
def test_a_color_step_compiles_without_graph_breaks_to_the_same_result():
    families = every_family(4)
    field = random_field([families[name] for name in ("difference", "pattern", "filter")])
    state = torch.randint(4, (2, 20, 20))
    eager, compiled = (
        texmgrf.gibbs(field, state, seed=0, engine="torch", compiled=c) for c in (False, True)
    )
    assert (eager == compiled).float().mean() > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("update", ["gibbs", "metropolis"])
def test_compiled_chains_each_match_enumeration(update):
    field = random_field([every_family(3)["pair"]], 0.4)
    assert_each_chain_matches_enumeration(
        field, (2, 3), 40, engine="torch", update=update, compiled=True
    )


@pytest.mark.slow
def test_many_kinds_of_call_can_be_compiled_in_one_process(monkeypatch):
    monkeypatch.setattr(torch, "compile", functools.partial(torch.compile, backend="eager"))
    field = random_field([ft.Marginal(3)])
    state = torch.randint(3, (2, 4, 4))
    masks = [None, state[0] > 0, state > 0]
    for mask, temperature, update in itertools.product(masks, (1, 2), ("gibbs", "metropolis")):
        options = {"mask": mask, "temperature": temperature, "update": update, "engine": "torch"}
        options["seed"] = 0
        compiled = texmgrf.gibbs(field, state, compiled=True, **options)
        assert torch.equal(compiled, texmgrf.gibbs(field, state, **options))
