"""Each chain's own mask, temperature and external energies, on the engines of the CPU."""

import numpy as np
import pytest
import torch

import texmgrf
from tests.helpers import every_family, random_field
from tests.pretend_device import MPS, PretendDevice
from tests.sampling.helpers import assert_each_chain_matches_enumeration
from texmgrf import features as ft
from texmgrf.sampling.engines import portable
from texmgrf.sampling.engines.numba import choice

UPDATES = ["gibbs", "metropolis"]


@pytest.fixture(params=["torch", "scan", "strips"])
def engine(request, monkeypatch):
    """The name of an engine. For Numba it also picks the kernel, whatever the lattice's size."""
    monkeypatch.setattr(choice, "suits_strips", lambda _: request.param == "strips")
    return "torch" if request.param == "torch" else "numba"


@pytest.fixture
def field():
    return random_field([every_family(3)[name] for name in ("marginal", "pair", "pattern")], 0.4)


@pytest.mark.parametrize("update", UPDATES)
def test_each_chain_matches_enumeration(field, engine, update):
    sweeps = 10 if update == "gibbs" else 40
    assert_each_chain_matches_enumeration(field, (3, 3), sweeps, engine=engine, update=update)


@pytest.mark.parametrize("update", UPDATES)
def test_a_chain_is_not_affected_by_the_conditions_of_others(field, engine, update):
    """On a lattice with several bands, where enumeration cannot reach."""
    state = torch.randint(3, (3, 70, 61))
    masks = torch.rand(state.shape) < 0.7
    masks[1, :40] = False
    temperatures = torch.tensor([0.5, 1.0, 2.0])
    externals = torch.randn(3, 3, 70, 61)

    def drawn(which):
        options = {"temperature": temperatures[which], "external": externals[which]}
        return texmgrf.gibbs(
            field, state, 2, masks[which], False, 0, engine, update=update, **options
        )

    together = drawn(slice(None))
    assert torch.equal(together[~masks], state[~masks])
    for chain in range(3):
        assert torch.equal(together[chain], drawn(chain)[chain])
        assert torch.equal(together[chain], drawn(slice(chain, chain + 1))[chain])


@pytest.mark.parametrize("update", UPDATES)
def test_the_extreme_temperatures_give_the_best_level_and_any_level(engine, update):
    field = texmgrf.MGRF([ft.Marginal(3)], potentials=[torch.tensor([50.0, 49.99, 60.0])])
    state = torch.zeros(2, 40, 40, dtype=torch.long)
    extremes = torch.tensor([1e-6, 1e6])
    cold, hot = texmgrf.gibbs(field, state, 50, engine=engine, update=update, temperature=extremes)
    assert (cold == 1).all()
    assert (hot.flatten().bincount() / hot.numel()).tolist() == pytest.approx([1 / 3] * 3, abs=0.05)


@pytest.mark.parametrize("update", UPDATES)
def test_one_sweep_leaves_no_forbidden_level_but_at_fixed_sites(field, engine, update):
    state = torch.randint(3, (2, 20, 20), dtype=torch.uint8)
    mask = torch.rand(state.shape) < 0.8
    allowed = torch.randint(3, state.shape)
    external = torch.full((2, 3, 20, 20), torch.inf).scatter(1, allowed[:, None], 1e35)
    external = external.masked_fill(~mask[:, None], torch.inf)
    options = {"engine": engine, "update": update, "external": external, "temperature": 1e6}
    assert torch.equal(texmgrf.gibbs(field, state, 1, mask, **options), allowed.where(mask, state))
    assert torch.equal(texmgrf.gibbs(field, state, 0, mask, **options), state)


def test_rounding_leaves_no_chance_to_a_forbidden_last_level(monkeypatch):
    monkeypatch.setattr(portable, "_uniform", lambda noise: torch.full(noise.shape, 1 - 2**-24))
    external = torch.randn(8, 30, 30)
    external[7] = torch.inf
    state = torch.zeros(1, 30, 30, dtype=torch.long)
    field = texmgrf.MGRF([ft.Marginal(8)])
    assert texmgrf.gibbs(field, state, engine="torch", external=external).max() == 6


def test_any_form_of_the_same_conditions_gives_the_same_result(field):
    state = torch.randint(3, (2, 9, 9))
    external = torch.randint(4, (2, 3, 9, 9)).float()
    expected = texmgrf.gibbs(field, state, seed=0, temperature=2, external=external)
    offset = external.double() + 1e12  # float32 could not tell these apart
    for form in (
        external.half(),
        external.bfloat16(),
        offset,
        external.mT.contiguous().mT,
        torch.nn.Parameter(external),
    ):
        assert torch.equal(
            texmgrf.gibbs(field, state, seed=0, temperature=2, external=form), expected
        )
    for form in (
        [2, 2.0],
        np.full(2, 2.0),
        torch.tensor(2),
        torch.full((2,), 2.0, requires_grad=True),
    ):
        assert torch.equal(
            texmgrf.gibbs(field, state, seed=0, temperature=form, external=external), expected
        )


def test_conditions_may_lie_on_another_device_than_the_state(field):
    state = torch.randint(3, (2, 6, 6))
    options = {
        "mask": state > 0,
        "temperature": torch.tensor([0.5, 2]),
        "external": torch.randn(2, 3, 6, 6).double(),
    }
    expected = texmgrf.gibbs(field, state, seed=0, engine="torch", **options)
    with PretendDevice():
        assert torch.equal(texmgrf.gibbs(field, state.to(MPS), seed=0, **options).cpu(), expected)
        options["external"] = options["external"].float()
        moved = {name: value.to(MPS) for name, value in options.items()}
        assert torch.equal(texmgrf.gibbs(field, state, seed=0, engine="torch", **moved), expected)


def test_an_empty_batch_takes_empty_conditions(field, engine):
    state = torch.zeros(0, 4, 4, dtype=torch.long)
    options = {"temperature": torch.ones(0), "external": torch.zeros(0, 3, 4, 4)}
    assert texmgrf.gibbs(field, state, 1, state > 0, engine=engine, **options).shape == state.shape


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": torch.ones(3, 4, 5).bool()}, r"mask has shape \(3, 4, 5\).*\(2, 4, 5\)"),
        ({"mask": torch.ones(2, 4, 5)}, "give a bool tensor"),
        ({"temperature": 0}, "temperature is 0; give a finite number from 1e-06"),
        ({"temperature": torch.inf}, "temperature is inf"),
        ({"temperature": "hot"}, "temperature is 'hot'"),
        ({"temperature": torch.tensor([1, torch.nan])}, r"temperature\[1\] is nan"),
        ({"temperature": torch.ones(3)}, "3 values for 2 chains"),
        ({"temperature": torch.ones(2, 1)}, r"temperature has shape \(2, 1\)"),
        ({"external": torch.zeros(2, 4, 5, 3)}, r"external has shape.*\(2, 3, 4, 5\)"),
        ({"external": torch.zeros(3, 4, 5).bool()}, "give floats"),
        ({"external": [0.0]}, "external is a list"),
        ({"external": torch.full((3, 4, 5), torch.inf)}, r"every level at site \(0, 0\)"),
        ({"external": torch.eye(5)[:4].log().expand(3, 4, 5)}, r"-inf at site \(0, 1\)"),
        ({"external": torch.full((3, 4, 5), torch.nan)}, "holds NaN"),
    ],
)
def test_wrong_conditions_are_refused(field, options, message):
    with pytest.raises(texmgrf.InputError, match=message):
        texmgrf.gibbs(field, torch.zeros(2, 4, 5, dtype=torch.long), **options)
