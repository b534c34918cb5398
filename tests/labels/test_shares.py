"""Chosen fractions, soft data and coarse scans are met, and those that cannot be are refused."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import texmgrf
from tests.labels.helpers import blobs, changes, fit, fractions, grains
from texmgrf.labels.coarse import read_coarse, soft_of_scan
from texmgrf.labels.fields import LabelFields
from texmgrf.labels.layer import Placed
from texmgrf.labels.octaves import averaged
from texmgrf.labels.shares import checked_shares
from texmgrf.labels.soft import Soft
from texmgrf.labels.tilting import tilted
from texmgrf.labels.variation import Variation, markov_variances, measured_variances

slow = pytest.mark.slow
TRUTH = blobs(seed=5)
COARSE = averaged(TRUTH.float(), (24, 24))
HALVES = np.full((2, 2, 2), 0.5)


def of_pores(shares):
    return torch.stack([1 - shares, shares])


@given(st.floats(0.02, 0.8))
def test_every_tilted_table_has_the_new_fractions(label_model, share):
    layer = label_model.require(LabelFields).xy[0]
    placed = tilted(Placed.of(layer, "xy"), torch.tensor([[1 - share, share]]))
    for feature, table in zip(
        placed.features, placed.targets.split(layer.field.sizes), strict=True
    ):
        pores = torch.tensor([code.bit_count() for code in range(feature.bins)])
        assert float(table @ (pores / len(feature.sites))) == pytest.approx(share, abs=0.003)


@pytest.mark.parametrize(
    ("size", "share"),
    [((96, 96), 0.15), *(pytest.param(x, 0.45, marks=slow) for x in [(96, 96), (24, 24, 24)])],
    ids=str,
)
def test_a_chosen_fraction_is_met_by_bodies_of_a_like_size(label_model, pores, size, share):
    made = texmgrf.synthesize_labels(label_model, size, fractions={1: share})
    assert float(made.float().mean()) == pytest.approx(share, abs=0.01)
    assert 0.7 < (share / changes(made, 0)) / (0.3 / changes(pores, 0)) < 1.45


@slow
@pytest.mark.parametrize("count", [3, 16])
def test_many_labels_take_fractions_and_a_trend(count):
    source = grains([1 / count] * count)
    model = fit(source)
    made = texmgrf.synthesize_labels(model, (96, 96), fractions={0: 1.5 / count, 1: 0})
    others = fractions(source, count)[2:]
    rest = ((1 - 1.5 / count) * others / others.sum()).tolist()
    assert fractions(made, count).tolist() == pytest.approx([1.5 / count, 0, *rest], abs=0.015)
    assert not (made == 1).any()

    soft = torch.full((count, 2, 1), torch.nan)
    soft[0, :, 0] = torch.tensor([0.3, 1.7]) / count
    made = texmgrf.synthesize_labels(model, (128, 128), soft=soft)
    torch.testing.assert_close(averaged((made == 0).float(), (2, 1)), soft[0], atol=0.03, rtol=0)


@pytest.mark.parametrize("tileable", [False, pytest.param(True, marks=slow)])
def test_a_trend_is_followed_through_given_points_and_around_free_cells(label_model, tileable):
    trend = torch.tensor([[0.1], [torch.nan], [0.5]])
    known = torch.full((120, 96), -1)
    known[10::30, 10::30] = 1
    made = texmgrf.synthesize_labels(label_model, None, tileable, known=known, soft=of_pores(trend))
    assert (made[known == 1] == 1).all()
    assert averaged(made.float(), (3, 1))[::2, 0].tolist() == pytest.approx([0.1, 0.5], abs=0.025)


@pytest.mark.parametrize(
    ("options", "most_wrong"),
    [
        ({"soft": of_pores(COARSE)}, 0.1),
        pytest.param({"coarse": 200 - 150 * COARSE}, 0.1, marks=slow),
        pytest.param({"coarse": (COARSE > 0.5).long()}, 0.17, marks=slow),
    ],
    ids=["shares", "gray", "segmented"],
)
def test_a_coarse_scan_gets_its_detail(label_model, options, most_wrong):
    made = texmgrf.synthesize_labels(label_model, (96, 96), **options)
    assert (made != TRUTH).float().mean() < most_wrong
    assert changes(made, 0) == pytest.approx(changes(TRUTH, 0), rel=0.15)


@slow
def test_a_smooth_map_is_followed_on_average_and_not_dithered(label_model, pores):
    waves = (torch.arange(96) * torch.pi / 16).sin()
    chances = (0.3 + 0.2 * waves).expand(96, 96)
    made = torch.stack(
        [
            texmgrf.synthesize_labels(label_model, (96, 96), True, x, soft=of_pores(chances))
            for x in range(4)
        ]
    )
    for part in (chances < 0.2, chances > 0.4):
        assert float(made[:, part].float().mean()) == pytest.approx(
            float(chances[part].mean()), abs=0.05
        )
    assert changes(made, 1) == pytest.approx(changes(pores, 0), rel=0.2)


def test_only_cells_that_show_bodies_are_taken_for_a_scan(label_model):
    variation = label_model.require(LabelFields).variation(2)
    ramp = torch.linspace(0, 1, 24).expand(24, 24)
    for shares, is_scan in [(COARSE, True), (ramp, False), (ramp.round(), False)]:
        soft = Soft.of(of_pores(shares).movedim(0, -1), (96, 96), variation)
        assert soft.is_scan == is_scan
        assert (soft.blocks == (24, 24)) == is_scan


def test_a_certain_site_of_a_map_is_kept(brief_label_model):
    chances = torch.full((16, 16), 0.3)
    chances[::4, ::4] = 1
    made = texmgrf.synthesize_labels(brief_label_model, (16, 16), True, soft=of_pores(chances))
    assert made[::4, ::4].all()


@pytest.mark.parametrize(("solid", "pore"), [(10, 250), (0.8, 0.2)])
def test_the_grays_of_a_coarse_scan_are_found_either_way_around(label_model, solid, pore):
    fields = label_model.require(LabelFields)
    noisy = COARSE + 0.02 * torch.randn(COARSE.shape)
    scan = read_coarse(solid + (pore - solid) * noisy.numpy(), fields.legend(), (96, 96), None)
    soft = soft_of_scan(scan, (96, 96), fields.fractions, fields.variation(2))
    assert (soft.shares[..., 1] - COARSE).abs().mean() < 0.025


def test_drawn_fractions_vary_as_those_of_real_pieces_do():
    volume = blobs(size=(96, 96, 96), blur=(1, 2, 3)).byte()
    own = fractions(volume, 2)
    tables = [measured_variances(list(volume.movedim(axis, 0)[::8]), own) for axis in range(3)]
    drawn = Variation(tables, own).draws(own, (16, 16, 16), 2000, seed=0)[:, 1]
    assert float(drawn.mean()) == pytest.approx(0.3, abs=0.01)
    assert 0.8 < drawn.std() / averaged(volume.float(), (6, 6, 6)).std() < 1.2


def test_a_model_without_measured_variances_has_those_of_its_borders(label_model):
    fields = label_model.require(LabelFields)
    guessed = Variation(
        [markov_variances(fields.fractions, fields.xy[0].borders)], fields.fractions
    )
    assert guessed.overall((8, 8)) == pytest.approx(fields.variation(2).overall((8, 8)), rel=0.4)


@slow
def test_natural_fractions_vary_between_seeds(label_model):
    real = averaged(blobs(size=(960, 960)).float(), (20, 20)).std()
    options = {"size": (48, 48), "tileable": True, "fractions": "natural"}
    made = [texmgrf.synthesize_labels(label_model, seed=x, **options) for x in range(16)]
    assert 0.5 < np.std([x.float().mean() for x in made]) / real < 1.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fractions": {0: 0.5, 1: 0.3}}, "sum to 0.8"),
        ({"fractions": {1: 25}}, "share of 25"),
        ({"fractions": {2: 0.3}}, "label 2.*labels are 0, 1"),
        ({"fractions": {1: 0.9}}, "out of reach.*up to 0.811"),
        ({"fractions": {1: float("nan")}}, "finite"),
        ({"fractions": 0.3}, "by label"),
        ({"fractions": "real"}, "'natural'"),
        ({"fractions": "natural", "soft": HALVES}, "leave fractions out"),
        ({"fractions": {1: 0.2}, "known": np.eye(8, dtype=int) * -2 + 1}, "known leaves only 12%"),
        ({"fractions": {1: 0.2}, "soft": np.eye(2)[:, None]}, "0 or 1"),
        ({"soft": HALVES * 1.5}, r"sum to 1.5 in the cell \(0, 0\)"),
        ({"soft": HALVES[0]}, r"give \(2, height, width\)"),
        ({"soft": [[[0.05]], [[0.95]]]}, "soft has a mean of 0.95"),
        ({"soft": HALVES, "coarse": HALVES[0]}, "only one"),
        ({"coarse": np.eye(9)}, "none is shorter"),
        ({"coarse": np.eye(4, dtype=int) * 7}, "coarse"),
        ({"coarse": np.arange(16.0).reshape(4, 4), "grays": {0: 1}}, "each of the labels"),
        ({"coarse": np.arange(16).reshape(4, 4) > 0}, "coarse has 0.938 of the label 1"),
        ({"grays": {0: 1, 1: 2}}, "give coarse too"),
    ],
)
def test_refusals(brief_label_model, options, message):
    with pytest.raises(texmgrf.InputError, match=message):
        texmgrf.synthesize_labels(brief_label_model, (8, 8), **options)


def test_fractions_name_labels_and_the_rest_share_what_is_left():
    legend = fit(grains((0.5, 0.3, 0.2)) * 10 + 5, "recipe.steps=1").quantizer
    shares = checked_shares(legend, torch.tensor([0.5, 0.3, 0.2]), (8, 8), None, {"15": 0.65})
    assert shares.fractions.tolist() == pytest.approx([0.25, 0.65, 0.1])


@pytest.mark.parametrize("size", [(1, 1), (3, 50), (1, 5, 7)], ids=str)
def test_any_size_takes_any_grid(brief_label_model, size):
    chances = torch.rand((5, 3, 9)[: len(size)]) / 2
    made = texmgrf.synthesize_labels(brief_label_model, size, True, soft=of_pores(chances))
    assert made.shape == size
