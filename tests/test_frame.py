import pytest
import torch

import texmgrf
from texmgrf import features as ft
from texmgrf import learning
from texmgrf.sampling.histograms import Histograms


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


def test_a_filter_overlaps_as_many_cliques_as_it_averages():
    impulse, box = (ft.FilterResponse(4, torch.ones(1, width)) for width in (1, 3))
    assert (impulse.clique_overlap(), box.clique_overlap()) == pytest.approx((1, 19 / 9))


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


@pytest.mark.parametrize("bank", [ft.frame_bank(), ft.broadband_bank()])
def test_a_bank_has_every_kind_of_filter(bank):
    assert {name.split("(")[0] for name in bank} == {
        "impulse",
        "Sobel",
        "Gcos",
        "Gsin",
        "LoG",
        "DoG",
    }
    assert max(len(kernel) for kernel in bank.values()) <= 16


def test_cooling_follows_the_thesis():
    step = learning.Cooling().begin(torch.ones(1), 200)
    found = [float(step(t, torch.ones(1), torch.zeros(1))) for t in (0, 1, 199)]
    assert found == pytest.approx([32, 30.4, 1])


def test_smoothing_spreads_ordered_bins_and_keeps_their_sum():
    histograms = Histograms([ft.Marginal(9), ft.BinaryPattern(9, [(0, 1)])])
    spikes = torch.tensor([0.0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0])
    smooth = histograms.smoothed(spikes, 1.0)
    assert float(smooth[3] / smooth[4]) == pytest.approx(0.6065, abs=1e-3)
    torch.testing.assert_close(histograms.sums(smooth), torch.ones(2))
    assert smooth[9:].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("errors", "has_moved", "stops"),
    [
        ([[1, 1], [0.5, 0.5], [0.04, 0.04]], True, True),
        ([[1, 1], [0.5, 0.5], [0.04, 0.3]], True, False),
        ([[1, 1], [0.2, 0.2], [0.5, 0.4]], True, True),
        ([[1, 1], [0.5, 0.5], [0.5, 0.5]], False, True),
    ],
)
def test_the_three_stopping_conditions(errors, has_moved, stops):
    assert learning.Convergence().is_reached(list(torch.tensor(errors)), has_moved) == stops
