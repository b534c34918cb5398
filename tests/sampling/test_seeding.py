"""Where `gibbs` gets its random numbers: a seed, a generator, or torch's own."""

import gc
import weakref

import pytest
import torch

import texmgrf
from tests.helpers import plain_energy, random_field
from tests.sampling.helpers import every_state
from texmgrf import features as ft


@pytest.fixture
def field():
    return random_field([ft.Cooccurrence(2, [offset]) for offset in [(0, 1), (1, 0)]], 0.4)


@pytest.mark.parametrize("has_generator", [False, True])
def test_a_loop_on_four_sites_visits_each_state_as_often_as_it_should(field, has_generator):
    generator = torch.Generator().manual_seed(0) if has_generator else None
    calls = 1000
    states = every_state(2, (2, 2))
    state = states[:1]
    seen = torch.zeros(len(states))
    for _ in range(calls):
        state = texmgrf.gibbs(field, state.clone(), 2, generator=generator)
        seen += (states == state).flatten(1).all(1) / calls
    exact = (-plain_energy(field, states, False)).softmax(0)
    assert ((seen - exact).abs() / (exact * (1 - exact) / calls).sqrt()).max() < 4


def test_a_loop_through_a_buffer_keeps_moving_on_a_large_lattice(field):
    state = torch.randint(2, (1, 32, 32))
    for _ in range(30):
        before = state.clone()
        state.copy_(texmgrf.gibbs(field, state))
    assert (state != before).float().mean() > 0.3


def test_torchs_seed_governs_a_call_without_one(field):
    state = torch.randint(2, (2, 16, 16))

    def two_calls(seed):
        torch.manual_seed(seed)
        return torch.stack([texmgrf.gibbs(field, state) for _ in range(2)])

    drawn = two_calls(1)
    assert not torch.equal(*drawn)
    assert torch.equal(two_calls(1), drawn)
    assert not torch.equal(two_calls(2), drawn)


def test_the_type_and_the_strides_of_a_state_change_nothing(field):
    state = torch.randint(2, (2, 16, 16))
    first = texmgrf.gibbs(field, state, seed=0)
    for same in (state.byte(), state.bool(), state.mT.contiguous().mT):
        assert torch.equal(texmgrf.gibbs(field, same, seed=0).long(), first)


def test_a_seed_ignores_where_the_state_came_from(field):
    state = texmgrf.gibbs(field, torch.randint(2, (1, 16, 16)))
    assert torch.equal(
        texmgrf.gibbs(field, state, seed=0), texmgrf.gibbs(field, state.clone(), seed=0)
    )


def test_a_result_is_not_kept_alive(field):
    result = weakref.ref(texmgrf.gibbs(field, torch.randint(2, (1, 4, 4))))
    gc.collect(0)
    assert result() is None


def test_a_generator_is_advanced_and_fixes_the_results(field):
    state = torch.randint(2, (1, 16, 16))
    generator = torch.Generator().manual_seed(1)
    first = texmgrf.gibbs(field, state, generator=generator)
    assert not torch.equal(texmgrf.gibbs(field, state, generator=generator), first)
    assert torch.equal(texmgrf.gibbs(field, state, generator=generator.manual_seed(1)), first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 0, "generator": torch.Generator()}, "both given"),
        ({"generator": 3}, "give a Generator"),
        ({"seed": torch.Generator()}, "generator="),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_wrong_sources_of_randomness_are_refused(field, options, message):
    with pytest.raises(texmgrf.InputError, match=message):
        texmgrf.gibbs(field, torch.zeros(1, 2, 2, dtype=torch.long), **options)
