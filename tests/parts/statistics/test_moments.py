"""The moments of two layers of filters, and the kernel that sums them."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn import functional as fn

import texmgrf
from texmgrf.ops.resampling import wrapped
from texmgrf.ops.smoothing import blurred
from texmgrf.parts.statistics.moments import filter_outputs
from texmgrf.parts.statistics.moments.filters import FilterMoments
from texmgrf.support.randomness import Random


def two_layers(image, known=None):
    pieces = image[None]
    random = Random(0)
    known = torch.ones_like(pieces[:, 0]).bool() if known is None else known[None]
    return FilterMoments.fit(pieces, known, 16, 3, random).deepened(pieces, known, 32, random)


def plain_sums(image, filters, biases, axes):
    reach = filters.shape[2] - 1
    outputs = fn.conv2d(wrapped(image, (0, reach, 0, reach)), filters, biases).relu()
    flat = outputs.flatten(1)
    summaries = torch.einsum("pk,khw->phw", axes, outputs)
    return flat.mean(1), flat @ flat.T / flat.shape[1], fn.avg_pool2d(summaries, 2)


@settings(max_examples=30)
@given(st.integers(2, 13), st.integers(2, 13), st.integers(1, 5), st.integers(1, 80))
def test_sums_in_blocks_and_their_gradients_are_those_of_a_convolution(height, width, side, block):
    image = torch.randn(3, height, width).double().requires_grad_()
    parts = [torch.randn(shape).double() for shape in [(4, 3, side, side), (4,), (2, 4)]]
    wanted = plain_sums(image, *parts)
    weights = [torch.randn_like(value) for value in wanted]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(filter_outputs, "_BLOCK", block)
        found = filter_outputs.output_means(image, *parts)
        gradients = [torch.autograd.grad(sums, image, weights) for sums in (found, wanted)]
    torch.testing.assert_close(found, wanted)
    torch.testing.assert_close(*gradients)


def assert_kernel_matches_torch(shape, count, side, kinds):
    shapes = shape, (count, shape[0], side, side), (count,), (kinds, count)
    # Whole numbers are exact, so no output is rectified in one precision and not in the other.
    parts = [torch.randint(-3, 4, shape).float() for shape in shapes]
    results = []
    for dtype in (torch.float32, torch.float64):
        image, *rest = (part.to(dtype).clone() for part in parts)
        sums = filter_outputs.output_means(image.requires_grad_(), *rest)
        weights = [torch.arange(x.numel()).view_as(x).sin().to(dtype) for x in sums]
        results.append([*sums, *torch.autograd.grad(sums, image, weights)])
    for found, wanted in zip(*results, strict=True):
        assert (found - wanted).norm() <= 1e-4 * wanted.norm() + 1e-5


@settings(max_examples=40)
@given(st.integers(1, 140), st.integers(1, 110), st.integers(1, 7), st.integers(1, 40), st.data())
def test_the_kernel_has_a_convolutions_sums_and_gradient(height, width, side, count, data):
    channels = data.draw(st.sampled_from([1, 3, 16]))
    kinds = data.draw(st.integers(0, 18))
    assert_kernel_matches_torch((channels, height, width), count, side, kinds)


@pytest.mark.parametrize("count", [64, 80, 144])
def test_the_kernel_is_right_where_wide_and_narrow_blocks_meet(count):
    assert_kernel_matches_torch((16, 9, 14), count, side=3, kinds=16)


def test_the_kernels_result_is_the_same_on_any_number_of_threads(gravel):
    moments = two_layers(gravel)
    image = torch.rand(1, 1, 120, 130)
    threads = torch.get_num_threads()
    found = []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            own = image.clone().requires_grad_()
            sums = filter_outputs.output_means(
                own[0], moments.filters, moments.biases, moments.axes
            )
            found.append([sums[2], *torch.autograd.grad(sums, own, [*map(torch.ones_like, sums)])])
    finally:
        torch.set_num_threads(threads)
    torch.testing.assert_close(*found, rtol=0, atol=0)


def test_an_image_too_small_for_the_second_layer_has_the_first_ones_gradient(gravel):
    moments = two_layers(gravel).double()
    assert moments.second is not None
    assert torch.autograd.gradcheck(moments, torch.rand(1, 1, 4, 7).double().requires_grad_())


def test_the_second_layer_sees_how_grains_are_grouped():
    def grains(is_rough):
        return 0.5 + torch.randn(1, 192, 192) * torch.where(is_rough, 0.15, 0.03)

    def in_blobs():
        return blurred(torch.randn(192, 192), 4.0) > 0

    def in_halves():
        return torch.arange(192)[:, None].expand(192, 192) < 96

    moments = two_layers(grains(in_blobs()))
    alike, regrouped = (moments(grains(where())[None]) for where in (in_blobs, in_halves))
    moments.axes = None
    moments.second = None
    assert regrouped > 3 * alike
    assert regrouped > 3 * moments(grains(in_halves())[None])


def test_neither_layer_learns_from_unknown_pixels(gravel):
    known = torch.ones(192, 192).bool()
    known[41:90, 62:131] = False
    dark, bright = (two_layers(gravel.where(known, value), known) for value in (0.0, 1.0))
    assert dark.second is not None
    torch.testing.assert_close(dark.state_dict(), bright.state_dict())


@pytest.mark.parametrize("size", [(20, 192), (64, 64), (96, 96)])
def test_a_small_source_gets_no_second_layer(size, gravel):
    assert two_layers(gravel[:, : size[0], : size[1]]).second is None


@pytest.mark.parametrize("period", [2, 4, 16])
def test_a_period_locked_to_the_pooling_grid_gets_no_second_layer(period):
    stripes = (torch.arange(192) % period / period).expand(1, 192, 192)
    assert two_layers(stripes).second is None


def test_a_second_layer_needs_its_axes_and_two_filters(gravel):
    with pytest.raises(texmgrf.InputError, match="axes"):
        FilterMoments(**two_layers(gravel).arguments() | {"axes": None})
    with pytest.raises(texmgrf.InputError, match="second_filters"):
        texmgrf.Recipe(parts={"gaussian": True, "moments": {"second_filters": 1}})
