"""A call of `gibbs` recycles the chains of the one before, and that changes no result."""

import copy
import gc
import weakref

import pytest
import torch

import texmgrf
from tests.helpers import every_family, random_field
from tests.sampling.helpers import ENGINES
from texmgrf import features as ft
from texmgrf.sampling import gibbs as sampler
from texmgrf.sampling import reuse


@pytest.fixture(params=[("difference", "pattern"), ("pair", "filter")], ids=["strips", "scan"])
def field(request):
    return random_field([every_family(4)[name] for name in request.param])


@pytest.mark.parametrize("engine", [*ENGINES, pytest.param("triton", marks=pytest.mark.cuda)])
def test_a_loop_gives_what_fresh_chains_give_whatever_is_changed_between_calls(field, engine):
    start = torch.randint(4, (2, 50, 50)).to("cuda" if engine == "triton" else "cpu")
    conditions = {"mask": start > 0, "temperature": 3.0, "external": torch.randn(4, 50, 50)}

    def loop(is_fresh):
        states = [start]
        for seed, options in enumerate([{}, conditions, {}, {}]):
            if is_fresh:
                sampler._last_call.take_chains()
            states.append(texmgrf.gibbs(field, states[-1], seed=seed, engine=engine, **options))
            if seed == 2:
                states[-1].data[:, 10:20] = 3  # an edit of which torch keeps no record
        return torch.stack(states)

    assert torch.equal(loop(is_fresh=False), loop(is_fresh=True))


def test_a_loop_lays_out_its_chains_once(field):
    state = texmgrf.gibbs(field, torch.randint(4, (1, 50, 50)))
    [chains] = sampler._last_call._chains
    texmgrf.gibbs(field, state)
    assert sampler._last_call.take_chains() is chains


class Above(ft.Feature):
    def __init__(self):
        super().__init__(4, [(0, 1), (1, 0)], 2)
        self.least = 3

    def bin(self, pixels):
        return (sum(pixels) >= self.least).long()


@pytest.mark.parametrize("kind", ["own", "trainable"])
def test_bins_that_can_change_are_laid_out_anew_just_when_they_do(kind):
    kernel = torch.nn.Parameter(torch.randn(3, 3))
    feature = Above() if kind == "own" else ft.FilterResponse(4, kernel, 7, (-2.0, 2.0))
    field = random_field([feature], 2)
    start = torch.randint(4, (1, 20, 20))
    before = texmgrf.gibbs(field, start, seed=0)
    [chains] = sampler._last_call._chains
    texmgrf.gibbs(field, start)
    assert sampler._last_call._chains == [chains]

    feature.least = 6
    kernel.data.neg_()
    after = texmgrf.gibbs(field, start, seed=0)
    assert torch.equal(after, texmgrf.gibbs(copy.deepcopy(field), start, seed=0))
    assert not torch.equal(after, before)


def test_large_chains_are_freed_with_their_result(field, monkeypatch):
    monkeypatch.setattr(reuse, "_MOST_KEPT_SITES", 10)
    result = texmgrf.gibbs(field, torch.randint(4, (1, 4, 4)))
    chains = weakref.ref(sampler._last_call._chains[0])
    del result
    gc.collect()
    assert chains() is None
