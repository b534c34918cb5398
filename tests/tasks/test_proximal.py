"""The prior's conjugate and Bregman proximal operators, by their definitions and in deepinv."""

import pytest
import torch
from deepinv import optim, physics

import texmgrf
from texmgrf.parts.capabilities import ImageEnergy

POTENTIALS = [optim.BregmanL2(), optim.BurgEntropy(), optim.NegEntropy()]
each_potential = pytest.mark.parametrize("potential", POTENTIALS, ids=lambda x: type(x).__name__)


class Bowl(ImageEnergy):
    """A convex energy, whose operators have exact solutions."""

    def forward(self, images):
        return (images - 0.5).square().sum(1) / 2


@pytest.fixture
def prior(restorer):
    return texmgrf.TexturePrior(restorer)


@pytest.fixture
def bowl(restorer):
    prior = texmgrf.TexturePrior(restorer)
    prior._energy = Bowl()
    return prior


@pytest.fixture
def truth(weave):
    return weave[None, :, 120:144, :24]


def test_prox_conjugate_is_the_prox_of_the_conjugate(bowl):
    duals = torch.rand(2, 1, 6, 6) * 2
    gammas = torch.tensor([2.0, 4.0])
    with pytest.warns(UserWarning, match="lambda_reg=1"):
        found = bowl.prox_conjugate(duals, None, gamma=gammas, lamb=0.7)
    # The conjugate of 0.7 times the bowl is u^2 / 1.4 + u / 2.
    steps = gammas[:, None, None, None]
    torch.testing.assert_close(found, (duals - steps / 2) / (1 + steps / 0.7), atol=0.01, rtol=0)


@each_potential
def test_bregman_prox_is_where_its_cost_is_flat(bowl, potential):
    start = 0.1 + 0.8 * torch.rand(2, 1, 6, 6)
    gammas = torch.tensor([0.1, 1.0])
    found = bowl.bregman_prox(start, potential, gamma=gammas)
    pull = gammas[:, None, None, None] * (found - 0.5)
    slope = potential.grad(found) - potential.grad(start) + pull
    assert (slope.flatten(1).norm(dim=1) < 0.2 * pull.flatten(1).norm(dim=1)).all()


def test_the_euclidean_bregman_prox_is_prox(prior, truth):
    found = prior.bregman_prox(truth, optim.BregmanL2(), gamma=0.01)
    torch.testing.assert_close(found, prior.prox(truth, gamma=0.01))


@pytest.mark.parametrize("potential", POTENTIALS[1:], ids=["Burg", "negative"])
def test_bregman_prox_lowers_its_cost_within_the_domain(prior, truth, potential):
    gammas = torch.tensor([0, 1e-3, 1, 1e3])
    start = (truth + 0.3 * torch.randn_like(truth)).clamp(min=1e-5).expand(4, -1, -1, -1)
    found = prior.bregman_prox(start, potential, gamma=gammas)
    assert torch.equal(found[0], start[0])
    assert found.min() > 0
    assert (potential.div(found, start) + gammas * prior(found) < gammas * prior(start))[1:].all()


def test_they_keep_the_shape_and_type_in_any_mode(bowl):
    image = (0.1 + torch.rand(1, 5, 7)).half()
    potential = optim.Bregman(lambda x: x.exp().sum((1, 2, 3)))  # its gradient is by autograd
    for call in (bowl.prox_conjugate, lambda x: bowl.bregman_prox(x, potential)):
        expected = call(image.float()[None])[0].half()
        with torch.inference_mode(), torch.autocast("cpu"):
            torch.testing.assert_close(call(image.clone()), expected)


def test_bad_arguments_are_refused(prior, truth):
    with pytest.raises(texmgrf.InputError, match="above 0"):
        prior.prox_conjugate(truth, gamma=0)
    with pytest.raises(texmgrf.InputError, match="lamb"):
        prior.prox_conjugate(truth, lamb=-1)
    for wrong in (None, optim.BurgEntropy):
        with pytest.raises(texmgrf.InputError, match="bregman_potential"):
            prior.bregman_prox(truth, wrong)
    for entropy in POTENTIALS[1:]:
        with pytest.raises(texmgrf.InputError, match="not finite"):
            prior.bregman_prox(truth - 0.5, entropy)


def remaining_noise(solver, truth):
    noisy = (truth + 0.1 * torch.randn_like(truth)).clamp(min=0.02)
    return (solver(noisy.clone(), physics.Denoising()) - truth).norm() / (noisy - truth).norm()


def test_the_primal_dual_solver_denoises(prior, truth):
    steps = {"stepsize": 0.01, "stepsize_dual": 100.0, "max_iter": 4}
    solver = optim.PDCP(data_fidelity=optim.L2(sigma=0.08), prior=prior, g_first=True, **steps)
    assert remaining_noise(solver, truth) < 0.6


@pytest.mark.slow
@each_potential
def test_mirror_descent_denoises(prior, truth, potential):
    solver = optim.PMD(potential, optim.L2(sigma=0.1), prior, 0.6, stepsize=0.01, max_iter=3)
    assert remaining_noise(solver, truth) < 0.7
