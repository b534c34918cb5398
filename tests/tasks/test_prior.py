"""`TexturePrior`: its energy and gradients, and its use by torch, plenoptic and deepinv."""

from dataclasses import replace

import pytest
import torch
from skimage.restoration import inpaint_biharmonic

import texmgrf
from tests.helpers import Median, every_family, quick, random_field
from texmgrf import features as ft
from texmgrf.features import GrayLevelDifference
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layer import Layer
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.quantize.quantizers import Quantizer


@pytest.fixture(scope="module")
def mixed(restorer):
    """A model with every family, on uneven levels, and with a Gaussian field blended in."""
    torch.manual_seed(0)
    field = random_field([*every_family(5).values(), Median(5, [(0, 1), (1, 0)])])
    quantizer = Quantizer(torch.tensor([[0.1], [0.2], [0.5], [0.6], [0.9]]))
    targets = torch.cat([feature(torch.randint(5, (1, 30, 30)))[0] for feature in field.features])
    fields = Fields([Layer(quantizer, field, targets)], restorer.require(Fields).synthesis, 0.3)
    return texmgrf.TextureModel("mixed", restorer.mean, [fields, restorer.require(GaussianField)])


def prior_with_share(model, share):
    fields = model.require(Fields)
    parts = [Fields(fields.layers, fields.synthesis, share), model.require(GaussianField)]
    return texmgrf.TexturePrior(texmgrf.TextureModel("blend", model.mean, parts))


@pytest.mark.parametrize("softness", [0, 1e-7])
def test_at_the_levels_it_is_the_fields_energy(mixed, softness):
    state = torch.randint(5, (3, 9, 11))
    found = texmgrf.TexturePrior(mixed, softness=softness)(mixed.quantizer.decode(state).double())
    torch.testing.assert_close(found.float(), mixed.field.energy(state), atol=1e-3, rtol=1e-4)


def test_it_fills_missing_pixels_better_than_interpolation(restorer, weave):
    truth = weave[:, 120:160, :40]
    missing = torch.rand(40, 40) < 0.7
    start = truth.where(~missing, truth.mean())

    def error_of_descent(prior):
        image = start.clone().requires_grad_()
        optimizer = torch.optim.Adam([image], lr=0.03)
        for step in range(80):
            optimizer.param_groups[0]["lr"] = 0.03 * (1 - step / 80)
            optimizer.zero_grad()
            prior(image.where(missing, truth)).backward()
            optimizer.step()
        return (image - truth).norm()

    smooth = torch.from_numpy(inpaint_biharmonic(start[0].numpy(), missing.numpy()))
    error = error_of_descent(texmgrf.TexturePrior(restorer))
    assert error < 0.9 * (smooth - truth).norm()
    assert error < error_of_descent(prior_with_share(restorer, None))


def test_the_share_blends_the_two_energies(mixed):
    images = torch.rand(2, 1, 9, 9)
    field, gaussian, blend = (prior_with_share(mixed, x)(images) for x in (None, 1, 0.25))
    torch.testing.assert_close(blend, 0.75 * field + 0.25 * gaussian)
    assert not torch.allclose(field, gaussian)
    with pytest.raises(texmgrf.InputError, match="gaussian_share"):
        prior_with_share(mixed, 1.5)


@pytest.mark.parametrize("shares", [(None, 0.3), (0.3, None), (0.3, 0.5)])
def test_the_state_dict_of_another_blend_is_refused(mixed, shares):
    first, other = (prior_with_share(mixed, share) for share in shares)
    with pytest.raises(texmgrf.InputError, match="blend"):
        other.load_state_dict(first.state_dict(), strict=False)


def test_gradients(mixed):
    prior = texmgrf.TexturePrior(mixed)
    images = torch.rand(2, 1, 4, 5).double().requires_grad_()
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
    truth = image[None, :, 120:168, :48]
    prior = texmgrf.TexturePrior(model)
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


def test_a_palette_model_is_a_prior_too(plaid):
    model = texmgrf.fit(
        plaid[:, :96, :96], replace(quick(), parts={"fields": True, "gaussian": True})
    )
    truth = plaid[None, :, 96:144, :48]
    state = torch.randint(model.quantizer.levels, (2, 20, 20))
    found = texmgrf.TexturePrior(model, softness=0)(model.quantizer.decode(state))
    torch.testing.assert_close(found, model.field.energy(state), atol=1e-2, rtol=1e-4)
    prior = texmgrf.TexturePrior(model)
    noisy = truth + 0.1 * torch.randn_like(truth)
    assert prior.histogram_loss(truth) < prior.histogram_loss(noisy)
    error = (prior.prox(noisy, gamma=0.005) - truth).std()
    prior._energy.detail = None
    assert error < min(0.065, 0.9 * (prior.prox(noisy, gamma=0.005) - truth).std())


def test_a_wrong_batch_is_refused(plaid, restorer):
    with pytest.raises(texmgrf.InputError, match=r"\(B, 1, H, W\)"):
        texmgrf.TexturePrior(restorer)(plaid[None])


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
def test_it_compiles_as_one_graph_for_any_size(mixed, backend):
    if backend == "inductor":  # which takes many minutes over every family
        pattern = ft.BinaryPattern(5, [(0, 1), (2, -1), (-1, 0)])
        field = random_field([ft.GrayLevelDifference(5, (1, -1)), pattern])
        fields = mixed.require(Fields)
        layer = Layer(fields.layers[0].quantizer, field, torch.zeros(sum(field.sizes)))
        mixed = texmgrf.TextureModel("few", mixed.mean, [Fields([layer], fields.synthesis)])
    prior = texmgrf.TexturePrior(mixed)
    compiled = torch.compile(prior, fullgraph=True, dynamic=True, backend=backend)
    for shape in [(2, 1, 9, 10), (3, 1, 12, 11)]:
        images = torch.rand(shape, requires_grad=True)
        results = [
            (energy := call(images), *torch.autograd.grad(energy.sum(), images))
            for call in (prior, compiled)
        ]
        torch.testing.assert_close(*results, atol=1e-3, rtol=1e-3)


def test_torchs_transforms_agree_with_autograd(mixed):
    prior = texmgrf.TexturePrior(mixed)
    images = torch.rand(3, 1, 8, 9, requires_grad=True)
    [expected] = torch.autograd.grad(prior(images).sum(), images)
    torch.testing.assert_close(torch.vmap(prior)(images), prior.fn(images))
    torch.testing.assert_close(
        torch.vmap(prior.histogram_loss)(images), prior.histogram_loss(images)
    )
    for gradient in (torch.vmap(torch.func.grad(prior)), torch.vmap(prior.grad), prior.grad):
        torch.testing.assert_close(gradient(images), expected, atol=1e-3, rtol=1e-4)
    assert prior.grad(images).requires_grad
    with torch.inference_mode():
        torch.testing.assert_close(prior.grad(images.clone()), expected)


def test_half_precision_changes_nothing(mixed):
    prior = texmgrf.TexturePrior(mixed)
    images = torch.rand(1, 1, 64, 64).half()
    expected = prior(images.float()), prior.histogram_loss(images.float())
    host = torch.nn.Sequential(prior).bfloat16()
    with torch.autocast("cpu"):
        torch.testing.assert_close((host(images), prior.histogram_loss(images)), expected)


def test_a_state_dict_loads_whole_or_not_at_all(mixed):
    def prior_of(offset):
        layer = Layer(
            mixed.quantizer, random_field([GrayLevelDifference(5, offset)]), torch.ones(9)
        )
        fields = Fields([layer], mixed.require(Fields).synthesis)
        return torch.nn.Sequential(
            texmgrf.TexturePrior(texmgrf.TextureModel("", mixed.mean, [fields]))
        )

    first, twin, other = map(prior_of, [(0, 1), (0, 1), (1, 0)])
    images = torch.rand(1, 1, 9, 9)
    state = first.state_dict()
    before = other(images)
    with pytest.raises(texmgrf.InputError, match="offsets"):
        other.load_state_dict(state, strict=False)
    twin.load_state_dict(state)
    assert first(images) == twin(images)
    assert other(images) == before


def test_prox_lowers_its_cost_at_any_step(restorer, weave):
    prior = texmgrf.TexturePrior(restorer)
    gammas = torch.tensor([0, 1e-7, 1e-4, 1e-2, 1, 1e4])
    noisy = (weave[:, :24, :24] + 0.1 * torch.randn(24, 24)).expand(len(gammas), -1, -1, -1)
    found = prior.prox(noisy, gamma=gammas)
    moved = (found - noisy).square().sum((1, 2, 3)) / 2
    assert moved[0] == 0
    assert (moved + gammas * prior(found) < gammas * prior(noisy))[1:].all()
    assert (moved[:4].diff() > 0).all()
    with pytest.raises(texmgrf.InputError, match="gamma"):
        prior.prox(noisy, gamma=-1)


def test_plenoptic_accepts_it(restorer):
    from plenoptic.validate import validate_model

    assert validate_model(texmgrf.TexturePrior(restorer), image_shape=(1, 1, 24, 24)) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "kind", "step", "steps"),
    [
        ("GD", "wrapped", 3e-4, 60),
        ("GD", "prior", 3e-4, 60),
        ("PGD", "prior", 0.01, 2),
        ("ADMM", "prior", 0.01, 3),
        ("HQS", "denoiser", 0.01, 3),
    ],
)
def test_deepinvs_solvers_use_it(restorer, weave, algorithm, kind, step, steps):
    from deepinv import optim, physics

    truth = weave[None, :, 120:168, :48]
    prior = texmgrf.TexturePrior(restorer)
    noisy = truth + 0.1 * torch.randn_like(truth)
    priors = {
        "prior": prior,
        "wrapped": optim.Prior(g=prior),
        "denoiser": optim.PnP(texmgrf.TextureDenoiser(restorer)),
    }
    parameters = {"stepsize": step, "lambda": 0.6, "g_param": 0.1}
    solver = optim.optim_builder(algorithm, steps, parameters, optim.L2(sigma=0.1), priors[kind])
    assert (solver(noisy, physics.Denoising()) - truth).std() < 0.06


def test_adam_restores_lost_color_pixels(color_restorer, plaid):
    truth = plaid[None, :, 96:144, :48]
    prior = texmgrf.TexturePrior(color_restorer)
    kept = torch.rand(48, 48) < 0.5
    start = truth.where(kept, truth.mean((2, 3), keepdim=True))
    x = start.clone().requires_grad_()
    optimizer = torch.optim.Adam([x], lr=0.02)
    for _ in range(40):
        optimizer.zero_grad()
        (100 * ((x - truth) * kept).square().sum() + prior(x).sum()).backward()
        optimizer.step()
    assert (x - truth).std() < 0.6 * (start - truth).std()
