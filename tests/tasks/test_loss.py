"""`TextureLoss`, as other people's training code uses it."""

import copy
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import texmgrf
from benchmarks.loss import fakes_of
from tests.helpers import quick
from tests.tasks.helpers import seam
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.report.scores import patch_distance
from texmgrf.tasks import loss as loss_module


@pytest.fixture(scope="module")
def stones(gravel):
    return texmgrf.fit(gravel, quick("default", "parts.layout=false"))


@pytest.fixture(scope="module")
def cloth(plaid):
    return texmgrf.fit(plaid[:, :96], quick("default", "parts.layout=false"))


def descended(loss, channels, side, steps=80):
    pixels = (0.5 + 0.05 * torch.randn(1, channels, side, side)).requires_grad_()
    optimizer = torch.optim.Adam([pixels], 0.04)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        loss(pixels).sum().backward()
        optimizer.step()
        schedule.step()
    return pixels.detach()[0]


def gradient(loss, batch):
    batch = batch.clone().requires_grad_()
    return torch.autograd.grad(loss(batch).sum(), batch)[0]


def relative_error(found, wanted):
    return float((found - wanted).norm() / wanted.norm())


def test_descent_from_noise_makes_the_texture(stones, gravel):
    made = descended(texmgrf.TextureLoss(stones), 1, 96)
    assert patch_distance(gravel, made) < 1.5 * patch_distance(
        gravel, texmgrf.synthesize(stones, (96, 96))
    )


def test_a_piece_in_another_light_beats_spot_noise(stones):
    piece = texmgrf.load_texture("gravel")[:, -160:, -160:]
    relit = piece + 0.3 * piece.std()
    real, fake = texmgrf.TextureLoss(stones)(torch.stack([relit, fakes_of(piece)["Random phases"]]))
    assert real < fake


def test_only_a_tileable_loss_closes_the_seam(stones):
    closed = descended(texmgrf.TextureLoss(stones, tileable=True), 1, 64)
    free = descended(texmgrf.TextureLoss(stones), 1, 64)
    for axis in (1, 2):
        assert seam(closed, axis) < 1.1 < seam(free, axis)


def test_a_loss_that_wraps_on_one_axis_ignores_a_turn_around_that_axis_alone(stones, gravel):
    loss = texmgrf.TextureLoss(stones, tileable="x")
    piece = gravel[:, :64, :64]
    assert float(loss(piece.roll(32, 2))) == pytest.approx(float(loss(piece)), rel=1e-4)
    assert float(loss(piece.roll(32, 1))) != pytest.approx(float(loss(piece)), rel=1e-3)


def test_an_unseen_piece_beats_its_fakes(stones):
    piece = texmgrf.load_texture("gravel")[:, 256:384, 256:384]
    fakes = [*fakes_of(piece, darkening=0.15).values(), torch.full_like(piece, 0.5)]
    assert texmgrf.TextureLoss(stones)(torch.stack([piece, *fakes])).argmin() == 0


def test_it_holds_the_objective_of_synthesis(stones, gravel, monkeypatch):
    loss = texmgrf.TextureLoss(stones)
    noise = torch.rand(1, 64, 64)
    whole = loss(noise)
    monkeypatch.setattr(Moments, "errors", lambda *_, **__: [])
    assert loss(noise) < 0.5 * whole


def test_the_spectrum_sees_a_period_beyond_the_filters(gravel, monkeypatch):
    def striped(period):
        return gravel + 0.2 * (torch.arange(192) * math.tau / period).sin()

    one_octave = "parts.layout=false", "parts.octaves.most=1", "parts.moments.second_filters=0"
    loss = texmgrf.TextureLoss(texmgrf.fit(striped(24), quick("default", *one_octave)))
    batch = torch.stack([striped(24), striped(48)])
    with_spectrum = loss(batch).square().diff()
    monkeypatch.setattr(loss_module, "_SPECTRUM_WEIGHT", 0)
    assert with_spectrum > 5 * loss(batch).square().diff().abs()


def test_a_hue_that_the_texture_never_has_counts(gravel):
    tint = torch.tensor([1.0, 0.8, 0.6])[:, None, None]
    loss = texmgrf.TextureLoss(texmgrf.fit(gravel * tint, quick("default", "parts.layout=false")))
    piece = gravel[:, :64, :64] * tint
    across_the_tint = torch.tensor([0.08, -0.1, 0.0])[:, None, None]
    assert loss(piece + across_the_tint) > 1.2 * loss(piece)


@given(
    st.integers(0, 2), st.integers(1, 45), st.integers(1, 45), st.sampled_from([False, True, "y"])
)
def test_any_batch_and_size_is_finite_and_the_images_are_apart(cloth, count, height, width, wraps):
    loss = texmgrf.TextureLoss(cloth, wraps)
    batch = 3 * torch.randn(count, 3, height, width)
    batch[:1] = 0.5  # a flat image has no variance to divide by
    losses = loss(batch)
    assert losses.shape == (count,)
    assert losses.isfinite().all()
    assert gradient(loss, batch).isfinite().all()
    for image, found in zip(batch, losses, strict=True):
        torch.testing.assert_close(loss(image), found)


@pytest.mark.parametrize("tileable", [False, True])
def test_torchs_transforms_and_float64_agree_with_the_kernel(tileable, stones):
    loss = texmgrf.TextureLoss(stones, tileable)
    batch = torch.rand(2, 1, 101, 106)  # large enough for the second layer
    wanted = gradient(loss, batch)
    assert relative_error(torch.func.grad(lambda x: loss(x).sum())(batch), wanted) < 1e-3
    assert relative_error(torch.vmap(torch.func.grad(loss))(batch), wanted) < 1e-3
    assert relative_error(gradient(loss, batch.double()), wanted) < 1e-3


def test_the_gradient_is_right_and_has_a_gradient_itself(cloth):
    loss = texmgrf.TextureLoss(cloth)
    image = torch.rand(3, 7, 8, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(loss, image, fast_mode=True, check_forward_ad=True)

    def penalty_gradient(pixels):
        [first] = torch.autograd.grad(loss(pixels), pixels, create_graph=True)
        return torch.autograd.grad(first.square().sum(), pixels)[0]

    narrow = image.detach().float().requires_grad_()
    assert relative_error(penalty_gradient(narrow), penalty_gradient(image)) < 1e-2


def test_autocast_half_precision_and_inference_mode_change_nothing(stones):
    batch = torch.rand(2, 1, 48, 48).half()
    wanted = texmgrf.TextureLoss(stones)(batch.float())
    with torch.inference_mode():
        loss = texmgrf.TextureLoss(stones)
    host = torch.nn.Sequential(copy.deepcopy(loss)).half()
    with torch.autocast("cpu"):
        torch.testing.assert_close(host(batch), wanted)
    assert gradient(loss, batch.float()).any()
    assert not list(host.parameters())


def test_wrong_arguments_are_refused(stones, restorer):
    with pytest.raises(texmgrf.InputError, match="recipe='default'"):
        texmgrf.TextureLoss(restorer)
    with pytest.raises(texmgrf.InputError, match="tileable"):
        texmgrf.TextureLoss(stones, "z")
    with pytest.raises(texmgrf.InputError, match=r"\(B, 1, H, W\)"):
        texmgrf.TextureLoss(stones)(torch.rand(2, 3, 8, 8))
    with pytest.raises(texmgrf.InputError, match="one pixel"):
        texmgrf.TextureLoss(stones)(torch.rand(2, 1, 0, 8))


@given(st.lists(st.floats(width=32, allow_nan=False), min_size=1, max_size=20))
def test_sorting_by_bits_is_sorting(values):
    rows = torch.tensor([values])
    assert torch.equal(loss_module._sorted(rows), rows.sort(1).values)


def test_forward_and_vectorized_derivatives_agree_with_the_gradient_in_float32(model, weave):
    loss = texmgrf.TextureLoss(model)
    batch = (weave[None, :, :24, :24] + 0.05 * torch.randn(2, 1, 24, 24)).requires_grad_()
    [gradient] = torch.autograd.grad(loss(batch).sum(), batch)
    with torch.autograd.forward_ad.dual_level():
        dual = torch.autograd.forward_ad.make_dual(batch.detach(), gradient)
        slopes = torch.autograd.forward_ad.unpack_dual(loss(dual)).tangent
    torch.testing.assert_close(slopes, gradient.square().sum((1, 2, 3)), rtol=1e-2, atol=0)
    jacobian = torch.autograd.functional.jacobian(loss, batch, vectorize=True)
    torch.testing.assert_close(jacobian.sum(0), gradient, rtol=1e-2, atol=1e-4)
