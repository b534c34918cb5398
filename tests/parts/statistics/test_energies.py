"""The terms of the prior besides the nested field, and what their sum ranks and finds."""

import pytest
import torch
from torch.nn import functional as fn

import texmgrf
from texmgrf.parts.statistics import energies
from texmgrf.parts.statistics.patch_prior import PatchPrior


def descended(prior, operator, measured, start, steps=120):
    images = start.clone().requires_grad_()
    optimizer = torch.optim.Adam([images], 0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        misfit = (operator(images) - measured).square().sum() / (2 * 0.01**2)
        (misfit + prior(images).sum()).backward()
        optimizer.step()
        schedule.step()
    return images.detach()


@pytest.mark.parametrize("names", [("weave", "restorer"), ("plaid", "color_restorer")])
def test_the_products_give_the_mixtures_density(names, request, monkeypatch):
    image, model = map(request.getfixturevalue, names)
    mixture = model.require(PatchPrior)
    monkeypatch.setattr(energies, "_HEIGHT_SMOOTHING", energies._SMOOTHING)
    patch = image[None, :, 120 : 120 + mixture.side, : mixture.side]
    found = energies.MixtureEnergy(mixture, variance=0.01)(patch).sum()
    wanted = -mixture.log_joint(patch.flatten(1), 0.01 * energies._SMOOTHING).logsumexp(1)
    # All cells of so small an image have the one patch, and each pixel counts once.
    assert float(found) == pytest.approx(float(wanted), rel=1e-3)


@pytest.mark.parametrize(
    "names", [("weave", "restorer"), ("weave", "model"), ("plaid", "color_restorer")]
)
def test_an_unseen_piece_has_less_energy_than_a_spoiled_one(names, request):
    image, model = map(request.getfixturevalue, names)
    piece = image[:, 120:168, 100:148]
    flat = piece.mean((1, 2), keepdim=True).expand_as(piece)
    blurred = fn.avg_pool2d(piece, 3, 1, 1, count_include_pad=False)
    noisy = piece + 0.05 * torch.randn_like(piece)
    found = texmgrf.TexturePrior(model)(torch.stack([piece, flat, blurred, noisy]))
    assert found.argmin() == 0


@pytest.mark.parametrize("name", ["restorer", "model"])
def test_adam_from_a_flat_start_enlarges(name, request, weave):
    model = request.getfixturevalue(name)
    truth = weave[None, :, 120:152, :32]
    shrink = torch.nn.AvgPool2d(4)
    flat = torch.full_like(truth, float(model.mean))
    found = descended(texmgrf.TexturePrior(model), shrink, shrink(truth), flat)
    bicubic = fn.interpolate(shrink(truth), scale_factor=4, mode="bicubic")
    assert (found - truth).norm() < 0.7 * (bicubic - truth).norm()


def test_the_gradient_is_that_of_the_energy(restorer, weave):
    prior = texmgrf.TexturePrior(restorer)
    faint = 0.3 * weave[None, :, :7, :8].double() + 0.03 * torch.rand(7, 8)
    assert torch.autograd.gradcheck(prior, faint.requires_grad_(), fast_mode=True)


def test_torchs_transforms_and_an_empty_batch_work(restorer):
    prior = texmgrf.TexturePrior(restorer)
    images = torch.rand(2, 1, 9, 11)
    found = torch.vmap(torch.func.grad(prior))(images)
    torch.testing.assert_close(found, prior.grad(images), atol=1e-2, rtol=1e-3)
    assert prior(images[:0]).shape == (0,)


@pytest.mark.slow
def test_it_compiles(restorer):
    prior = texmgrf.TexturePrior(restorer)
    compiled = torch.compile(prior, fullgraph=True, dynamic=True, backend="aot_eager")
    images = torch.rand(2, 1, 9, 10)
    torch.testing.assert_close(compiled(images), prior(images), atol=1e-2, rtol=1e-3)
