"""`from_field`: a model of a user's field, for every task."""

import pytest
import torch
from torch import nn

import texmgrf
from tests.helpers import Median, random_field, square
from texmgrf import features as ft


def ising(coupling):
    pairs = [ft.GrayLevelDifference(2, offset) for offset in [(0, 1), (1, 0)]]
    return texmgrf.MGRF(pairs, potentials=[torch.tensor([coupling, 0, coupling])] * 2)


def agreement(image):
    return float((image[..., 1:] == image[..., :-1]).float().mean())


def test_a_synthesis_is_of_the_field_unless_it_is_steered():
    noise = torch.randint(2, (1, 48, 48))
    example = texmgrf.gibbs(ising(0.7), noise, 50)
    own_sample = texmgrf.gibbs(ising(0.2), noise, 50)
    for steer, wanted in [(False, own_sample), (True, example)]:
        model = texmgrf.from_field(ising(0.2), example, steer=steer)
        made = texmgrf.synthesize(model, (96, 96))
        assert agreement(made) == pytest.approx(agreement(wanted), abs=0.04)
        assert torch.equal(model.field.flat_potentials(), ising(0.2).flat_potentials())


def test_a_trained_field_is_copied_saved_and_serves_every_task(weave, tmp_path):
    kernel = nn.Parameter(torch.tensor([[0.5, 0.0, -0.2], [0.0, -0.4, 0.1]]))
    response = ft.FilterResponse(4, kernel, 7)
    joint = ft.Joint(response, ft.Marginal(4), (2, 0))
    field = random_field([response, joint, Median(4, [(0, 1), (1, 0)])])
    example = weave[:, :96, :96]
    model = texmgrf.from_field(field, example, sweeps=2)
    state = model.quantizer.encode(example[None])
    assert torch.equal(state, (3 * example).round().long())
    wanted = field.energy(state).detach()
    kernel.data.neg_()
    field.potentials[0].data.zero_()

    texmgrf.save(model, tmp_path / "own.safetensors")
    loaded = texmgrf.load(tmp_path / "own.safetensors")
    assert torch.equal(loaded.field.energy(state), wanted)
    assert torch.equal(*(texmgrf.synthesize(x, (16, 16), True) for x in (model, loaded)))
    prior = texmgrf.TexturePrior(model, softness=0)
    assert not list(prior.parameters())
    torch.testing.assert_close(prior(state[None].double() / 3).float(), wanted, rtol=1e-4, atol=0)

    piece = example[:, :32, :32]
    assert texmgrf.inpaint(piece, square((32, 32), 8, 8, 8), loaded, sweeps=2).isfinite().all()
    noisy = piece + 0.1 * torch.randn_like(piece)
    assert (texmgrf.denoise(noisy, loaded, sweeps=2) - piece).std() < 0.08
    assert not texmgrf.detect_defects(example, loaded).pred_label


@pytest.mark.parametrize(
    ("example", "options", "message"),
    [
        (lambda: torch.rand(3, 32, 32), {}, "in color"),
        (lambda: 7 * torch.rand(1, 32, 32), {}, "from 0 to 1"),
        (lambda: 0.3 * torch.rand(1, 32, 32), {}, "only level 0"),
        (lambda: torch.rand(1, 32, 20), {}, "No clique"),
        (lambda: torch.rand(1, 32, 32), {"sweeps": 0}, "sweeps"),
        (lambda: torch.rand(1, 32, 32), {"steer": "yes"}, "steer"),
    ],
)
def test_what_does_not_suit_the_field_is_refused(example, options, message):
    field = texmgrf.MGRF([ft.GrayLevelDifference(2, (0, 25))])
    with pytest.raises(texmgrf.InputError, match=message):
        texmgrf.from_field(field, example(), **options)


def test_a_state_is_read_as_levels_in_any_container():
    field = random_field([ft.Marginal(4)])
    state = torch.randint(4, (1, 16, 16))
    for example in (state[0].numpy(), state.byte().numpy(), [state[0]], (state[0].numpy(),)):
        mean = texmgrf.from_field(field, example).mean
        torch.testing.assert_close(mean, (state / 3).mean()[None])
