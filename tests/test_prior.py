import pytest
import torch

import texmgrf
from tests.helpers import Median, every_family, quick, random_field
from texmgrf.images.quantizers import Quantizer
from texmgrf.parts.fields import Fields
from texmgrf.parts.fields.layer import Layer


@pytest.fixture(scope="module")
def mixed(restorer):
    """A model with every family, on uneven levels."""
    torch.manual_seed(0)
    field = random_field([*every_family(5).values(), Median(5, [(0, 1), (1, 0)])])
    quantizer = Quantizer(torch.tensor([[0.1], [0.2], [0.5], [0.6], [0.9]]))
    targets = torch.cat([feature(torch.randint(5, (1, 30, 30)))[0] for feature in field.features])
    fields = Fields([Layer(quantizer, field, targets)], restorer.part("fields").synthesis, [])
    return texmgrf.TextureModel("mixed", restorer.mean, [fields])


@pytest.mark.parametrize("softness", [0, 1e-3])
def test_at_the_levels_it_is_the_fields_energy(mixed, softness):
    state = torch.randint(5, (3, 9, 11))
    found = texmgrf.TexturePrior(mixed, softness=softness)(mixed.quantizer.decode(state).double())
    torch.testing.assert_close(found.float(), mixed.field.energy(state), atol=1e-3, rtol=1e-4)


def test_gradients(mixed):
    prior, images = texmgrf.TexturePrior(mixed), torch.rand(2, 1, 4, 5).double().requires_grad_()
    assert torch.autograd.gradcheck(prior, images)
    assert torch.autograd.gradcheck(prior.histogram_loss, images)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("size", [(1, 1), (2, 31), (40, 23)])
def test_any_size_range_and_flatness_is_finite(mixed, restorer, size, dtype):
    noise = torch.rand(1, *size)
    images = torch.stack([noise * 1.6 - 0.3, noise * 0, noise * 0 + 0.5]).to(dtype).requires_grad_()
    for prior in map(texmgrf.TexturePrior, (mixed, restorer)):
        energies = prior(images)
        assert (energies.shape, energies.dtype) == ((3,), dtype)
        torch.testing.assert_close(prior.energy_map(images).sum((1, 2)), energies)
        for value in (energies, prior.histogram_loss(images)):
            assert value.isfinite().all()
            assert torch.autograd.grad(value.sum(), images)[0].isfinite().all()


def test_it_is_frozen_apart_from_its_model_and_moves_between_devices(restorer):
    prior = texmgrf.TexturePrior(restorer)
    assert not list(prior.parameters())
    assert prior.to("meta")(torch.zeros(2, 1, 20, 20, device="meta")).is_meta
    assert restorer.quantizer.centers.device.type == "cpu"


@pytest.mark.parametrize("names", [("weave", "restorer"), ("plaid", "color_restorer")])
def test_descent_on_it_removes_noise(names, request):
    image, model = map(request.getfixturevalue, names)
    truth, prior = image[None, :, 120:168, :48], texmgrf.TexturePrior(model)
    noisy = truth + 0.1 * torch.randn_like(truth)
    x = noisy.clone().requires_grad_()
    optimizer = torch.optim.Adam([x], lr=0.01)
    for _ in range(40):
        optimizer.zero_grad()
        ((x - noisy).square().sum() / 0.02 + 0.6 * prior(x).sum()).backward()
        optimizer.step()
    assert (x - truth).std() < 0.06


def test_the_histogram_loss_is_least_for_the_texture(restorer, weave, gravel):
    images = torch.stack([weave, gravel, weave * 0 + weave.mean()])[..., 96:, :]
    losses = texmgrf.TexturePrior(restorer).histogram_loss(images)
    assert losses[0] < 0.2 * losses[1:].min()


def test_a_palette_model_and_a_wrong_batch_are_refused(plaid, restorer):
    with pytest.raises(texmgrf.InputError, match="restoration"):
        texmgrf.TexturePrior(texmgrf.fit(plaid[:, :48, :48], quick("paper")))
    with pytest.raises(texmgrf.InputError, match=r"\(B, 1, H, W\)"):
        texmgrf.TexturePrior(restorer)(plaid[None])


@pytest.mark.slow
def test_it_compiles_as_one_graph(mixed):
    prior, images = texmgrf.TexturePrior(mixed), torch.rand(2, 1, 9, 9, requires_grad=True)
    results = [
        (energy := call(images), *torch.autograd.grad(energy.sum(), images))
        for call in (prior, torch.compile(prior, fullgraph=True))
    ]
    torch.testing.assert_close(*results, atol=1e-3, rtol=1e-3)


def test_plenoptic_accepts_it(restorer):
    from plenoptic.validate import validate_model

    assert validate_model(texmgrf.TexturePrior(restorer), image_shape=(1, 1, 24, 24)) is None


def test_a_deepinv_solver_uses_it(restorer, weave):
    import deepinv

    truth = weave[None, :, 120:168, :48]
    noisy = truth + 0.1 * torch.randn_like(truth)
    solver = deepinv.optim.optim_builder(
        "GD",
        prior=deepinv.optim.Prior(g=texmgrf.TexturePrior(restorer)),
        data_fidelity=deepinv.optim.L2(sigma=0.1),
        params_algo={"stepsize": 3e-4, "lambda": 0.6, "g_param": 0.1},
        max_iter=60,
    )
    assert (solver(noisy, deepinv.physics.Denoising()) - truth).std() < 0.06


def test_adam_restores_lost_color_pixels(color_restorer, plaid):
    truth, prior = plaid[None, :, 96:144, :48], texmgrf.TexturePrior(color_restorer)
    kept = torch.rand(48, 48) < 0.5
    start = truth.where(kept, truth.mean((2, 3), keepdim=True))
    x = start.clone().requires_grad_()
    optimizer = torch.optim.Adam([x], lr=0.02)
    for _ in range(40):
        optimizer.zero_grad()
        (100 * ((x - truth) * kept).square().sum() + prior(x).sum()).backward()
        optimizer.step()
    assert (x - truth).std() < 0.6 * (start - truth).std()
