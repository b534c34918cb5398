"""Choosing filters: FRAME's pursuit, and the bins of a response."""

import pytest
import torch

import texmgrf
from texmgrf.learning.selectors.filters import fitted_filter
from texmgrf.report.scores import patch_distance


def frame(*overrides):
    return texmgrf.load_recipe("frame", "selectors.pursuit.rounds=1", *overrides)


def stripes(degrees):
    y, x = torch.meshgrid(torch.arange(48.0), torch.arange(48.0), indexing="ij")
    angle = torch.tensor(degrees * torch.pi / 180)
    wave = (2 * torch.pi / 4.3 * (x * angle.cos() + y * angle.sin())).cos()
    return (0.5 + 0.4 * wave + 0.05 * torch.randn(48, 48))[None]


@pytest.mark.parametrize(
    ("name", "degrees"),
    [("frame_thesis", d) for d in (0, 45, 90, 135)] + [("frame", d) for d in (0, 30, 90, 120)],
)
def test_frame_picks_the_orientation_of_stripes(name, degrees):
    recipe = texmgrf.load_recipe(name, "selectors.pursuit.rounds=1", "recipe.steps=2")
    first = texmgrf.fit(stripes(degrees), recipe).field.features[0]
    across = {0: "Sobel(x)", 90: "Sobel(y)"}.get(degrees, "Sobel")  # either sees a diagonal
    assert first.name.endswith(f", {degrees})") or first.name.startswith(across)


def near_correlations(image):
    standard = (image[0] - image.mean()) / image.std()
    shifts = [(dy, dx) for dy in range(4) for dx in range(4) if dy or dx]
    return torch.stack([(standard * standard.roll(shift, (0, 1))).mean() for shift in shifts])


def test_frame_rebuilds_a_weave(weave):
    fine = torch.nn.functional.avg_pool2d(weave, 2)
    model = texmgrf.fit(fine, frame("selectors.pursuit.rounds=5", "recipe.chain_size=36"))
    wanted, found = map(near_correlations, (fine, texmgrf.synthesize(model, (48, 48))))
    assert (wanted - found).norm() < 0.4 * wanted.norm()


def test_frame_reproduces_stripes_on_a_torus():
    made = texmgrf.synthesize(
        texmgrf.fit(stripes(0), frame("selectors.pursuit.rounds=3")), (32, 32)
    )[0]
    assert (made - made.roll(2, 1)).abs().mean() > 1.5 * (made - made.roll(2, 0)).abs().mean()


def test_own_kernels_and_the_forced_impulse():
    pursuit = "selectors.pursuit"
    own = f"{pursuit}.bank=null", f"+{pursuit}.kernels.edge=[[1,-1]]"
    for forced, names in (("true", ["edge", "impulse"]), ("false", ["edge"])):
        model = texmgrf.fit(stripes(0), frame(*own, f"{pursuit}.force_impulse={forced}"))
        assert [feature.name for feature in model.field.features] == names


def test_filter_bins_are_fitted_to_the_known_pixels_wherever_they_are():
    levels = torch.randint(8, (1, 320, 320))
    levels[:, :256, :256] = 8
    low, high = fitted_filter("dxx", [[1.0, -2.0, 1.0]], 15, levels, 8).span
    assert low < -1 < 1 < high


def test_the_thesiss_kernels_fill_its_grid_and_its_synthesis_is_no_noise(weave):
    image = weave[:, :48, :48]
    model = texmgrf.fit(image, "frame_thesis")
    peaks = [
        max(f.kernel.clamp(min=0).sum(), -f.kernel.clamp(max=0).sum()) for f in model.field.features
    ]
    assert [float(peak) for peak in peaks] == pytest.approx([8] * 4)
    unscaled = texmgrf.fit(
        image, texmgrf.load_recipe("frame_thesis", "selectors.pursuit.peak=null")
    )
    ours, noise = (
        patch_distance(image, texmgrf.synthesize(x, (48, 48))) for x in (model, unscaled)
    )
    assert ours < 0.8 * noise
