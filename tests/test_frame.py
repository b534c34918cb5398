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


@pytest.mark.parametrize("degrees", [0, 45, 90, 135])
def test_frame_picks_the_orientation_of_stripes(degrees):
    [feature] = texmgrf.fit(stripes(degrees), frame("recipe.steps=2")).field.features
    sobel = {0: "Sobel(x)", 90: "Sobel(y)"}
    assert feature.name.endswith(f", {degrees})") or feature.name == sobel.get(degrees)


def test_frame_reproduces_stripes_on_a_torus():
    made = texmgrf.synthesize(
        texmgrf.fit(stripes(0), frame("selectors.pursuit.rounds=3")), (32, 32)
    )[0]
    assert (made - made.roll(2, 1)).abs().mean() > 1.5 * (made - made.roll(2, 0)).abs().mean()


def test_own_kernels_and_the_forced_impulse():
    pursuit = "selectors.pursuit"
    recipe = frame(
        f"{pursuit}.bank=null", f"+{pursuit}.kernels.edge=[[1,-1]]", f"{pursuit}.force_impulse=true"
    )
    assert [f.name for f in texmgrf.fit(stripes(0), recipe).field.features] == ["edge", "impulse"]


def test_the_bank_has_every_kind_of_filter():
    bank = ft.frame_bank()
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
    step = learning.Cooling(cliques=1).begin(torch.ones(1), 200)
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
