"""`restore` on linear inverse problems, and the operators that it refuses."""

import pytest
import torch
from torch.nn import functional as fn

import texmgrf
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.posterior import Covariance
from texmgrf.support.randomness import Random
from texmgrf.tasks.operators import measurements_of

SIZE = (24, 28)
shrink = torch.nn.AvgPool2d(4)


def piece(image):
    return image[None, :, 100 : 100 + SIZE[0], : SIZE[1]]


def error(found, truth):
    return float((found - truth).square().mean().sqrt())


def test_the_gaussian_step_is_the_exact_posterior_mean(restorer):
    covariance = Covariance(restorer.require(GaussianField), (9, 10), white_share=0.3)
    matrix = covariance.times(torch.eye(90).view(90, 1, 9, 10)).view(90, 90).double()
    operator, values = torch.randn(30, 90), torch.randn(1, 30)
    given = measurements_of(values, lambda x: x.flatten(1) @ operator.T, 0.5, (1, 9, 10), values)
    found = covariance.posterior_mean(torch.zeros(1, 1, 9, 10), 1.0, given, 200)
    operator = operator.double()
    system = operator @ matrix @ operator.T + 0.25 * torch.eye(30)
    exact = matrix @ operator.T @ torch.linalg.solve(system, values[0].double())
    torch.testing.assert_close(found.flatten().double(), exact, atol=1e-3, rtol=0)
    drawn = covariance.draw(4000, Random(0)).flatten(1)
    torch.testing.assert_close(drawn.T.cov().double(), matrix, atol=0.1 * matrix.max(), rtol=0)


@pytest.mark.parametrize("names", [("weave", "restorer"), ("plaid", "color_restorer")])
def test_enlarging_is_far_better_than_interpolation(names, request):
    image, model = map(request.getfixturevalue, names)
    truth = piece(image)
    restored = texmgrf.restore(shrink(truth), shrink, model, 0.005, SIZE)
    interpolated = fn.interpolate(shrink(truth), SIZE, mode="bicubic")
    assert error(restored, truth) < 0.5 * error(interpolated, truth)


def test_under_the_identity_or_a_rotation_it_is_denoising(weave, restorer):
    noisy = piece(weave) + 0.1 * torch.randn(SIZE)
    denoised = texmgrf.denoise(noisy, restorer, 0.1)
    for operator, sigma in ((lambda x: x, 0.1), (lambda x: 3 * x.flip(3), 0.3)):
        restored = texmgrf.restore(operator(noisy), operator, restorer, sigma, SIZE)
        assert error(restored, denoised) < 0.004  # the field's sweeps have other random numbers


def test_each_image_may_have_its_own_operator_of_any_scale_and_type(weave, restorer):
    truth = torch.cat([piece(weave), piece(weave.roll(5, 2))]).double()
    kept = torch.rand(2, 1, *SIZE) < 0.3

    def spectrum(images):
        assert images.dtype == torch.float64
        return 1e6 * kept * torch.fft.fft2(images - 0.9 * images.mean((2, 3), keepdim=True))

    restored = texmgrf.restore(spectrum(truth), spectrum, restorer, 0, SIZE)
    assert restored.dtype == torch.float64
    assert max(map(error, restored, truth)) < 0.25 * truth.std()


def test_samples_differ_only_where_nothing_is_measured(weave, restorer):
    truth = piece(weave)

    def left(images):
        return images[..., :14]

    drawn = texmgrf.restore(left(truth), left, restorer, 0.001, SIZE, samples=3)
    assert drawn.shape == (1, 3, 1, *SIZE)
    spread = drawn.std(1)
    assert left(spread).mean() < 0.002
    missed = error(drawn.mean(1)[..., 14:], truth[..., 14:])
    assert 0.3 * missed < spread[..., 14:].mean() < 3 * missed


@pytest.mark.slow
def test_deepinvs_physics_are_taken_with_their_noise(weave, restorer):
    physics = pytest.importorskip("deepinv.physics")
    truth = weave[None, :, 96:128, :32]
    noise = physics.GaussianNoise(0.01)
    for operator in (
        physics.Downsampling((1, 32, 32), "gaussian", 2, noise_model=noise),
        physics.Tomography(8, 32, normalize=False, noise_model=noise),
    ):
        restored = texmgrf.restore(operator(truth), operator, restorer, 0.01, (32, 32))
        assert error(restored, truth) < 0.35 * truth.std()


@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (lambda x: shrink(x).square(), "not linear"),
        (lambda x: shrink(x).relu(), "not linear"),
        (lambda x: shrink(x) + 1e-4, "not linear"),
        (lambda x: shrink(x).detach(), "not differentiable"),
        (lambda x: shrink(x.detach() + 1e-3 * x), "not differentiable"),
        (lambda x: torch.from_numpy(shrink(x).numpy()), "not differentiable"),
        (lambda x: 0 * shrink(x), "nothing is measured"),
        (lambda x: x, r"but measured is torch.float32 \(1, 1, 6, 7\)"),
        (lambda x: x @ torch.eye(5), "operator fails on images"),
        (lambda x: [x], "one tensor"),
        ("shrink", "give a function"),
    ],
)
def test_a_wrong_operator_is_refused_with_its_fault(operator, cause, restorer):
    with pytest.raises(texmgrf.InputError, match=cause):
        texmgrf.restore(torch.rand(1, 1, 6, 7), operator, restorer, 0.01, SIZE)


def test_a_model_without_patches_is_refused_with_the_recipe_to_use(model):
    model = texmgrf.TextureModel("paper", model.mean, [model.require(GaussianField)])
    with pytest.raises(texmgrf.InputError, match="recipe='restoration'"):
        texmgrf.restore(torch.rand(1, 1, 6, 7), shrink, model, 0.01, SIZE)
