"""The nested field over texton labels, which lays out the default synthesis."""

import pytest
import torch
from torch.nn import functional as fn

import texmgrf
from tests.helpers import dots, quick
from texmgrf.ops.geometry import Wraps
from texmgrf.ops.smoothing import blurred
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.parts.statistics.textons import TextonOctaves
from texmgrf.recipes.composing import CONF
from texmgrf.report.scores import order_distance

SIZE = (160, 160)
ONLY_THE_LAYOUT = ["calibration=none", "parts.textons.most=0", "parts.moments.steps=0"]


def bare(*overrides):
    return texmgrf.load_recipe("default", *ONLY_THE_LAYOUT, *overrides)


@pytest.fixture(scope="module")
def cane():
    return texmgrf.load_texture("cane")[:, :256, :256]


@pytest.fixture(scope="module")
def caned(cane):
    return texmgrf.fit(cane, texmgrf.load_recipe("default", "parts.moments.steps=8"))


def test_the_fields_sample_gives_the_picture_its_order(caned, cane, monkeypatch):
    ordered = order_distance(cane, texmgrf.synthesize(caned, SIZE))
    sample = LayoutField.sample

    def noise(self, size, random):
        return random.integers(self.quantizer.levels, *sample(self, size, random).shape)

    monkeypatch.setattr(LayoutField, "sample", noise)
    assert ordered < 0.25 < 0.5 < order_distance(cane, texmgrf.synthesize(caned, SIZE))


def test_the_order_comes_from_the_selectors(cane):
    made = [texmgrf.synthesize(texmgrf.fit(cane, bare(*x)), SIZE) for x in ([], ["selectors=[]"])]
    assert 2 * order_distance(cane, made[0]) < order_distance(cane, made[1])


def test_the_field_and_its_quantizer_are_public(caned, cane):
    quantizer = caned.layout_quantizer
    field = caned.layout_field
    labels = quantizer.encode(cane[None])
    assert labels.shape == (1, 256 // quantizer.spacing, 256 // quantizer.spacing)
    assert (quantizer.decode(labels)[0] - cane).square().mean() < 0.3 * cane.var()
    shuffled = labels.flatten()[torch.randperm(labels.numel())].view_as(labels)
    assert field.energy(labels) < field.energy(shuffled)
    assert texmgrf.gibbs(field, labels).shape == labels.shape
    assert f"layout field of 32 labels, 4 pixels apart: {len(field.features)} f" in repr(caned)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "objective=likelihood",
        "objective=softmin",
        "step=acsa",
        "stopping=held_out",
        "selectors.cooccurrence.per_round=2",
    ],
)
def test_a_setting_reaches_the_picture_and_the_field_of_gray_levels(change, gravel):
    models = [
        texmgrf.fit(gravel, quick("default", *ONLY_THE_LAYOUT[1:], *x)) for x in ([], [change])
    ]
    assert not torch.equal(*(texmgrf.synthesize(model, (32, 32)) for model in models))
    assert not torch.equal(*(model.field.flat_potentials() for model in models))


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in CONF.glob("selectors/*.yaml")))
def test_every_selector_works_on_labels(name, gravel):
    small = ["parts.layout.labels=8", "parts.layout.chain_size=24", "recipe.chain_size=12"]
    short = ["recipe.steps=2", "recipe.synthesis_steps=2", "recipe.base=[marginal,gld]"]
    model = texmgrf.fit(gravel[:, :64, :64], bare(f"selectors=[{name}]", *small, *short))
    may_add_nothing = name == "sequential_threshold"
    assert len(model.layout_field.features) > 3 or may_add_nothing
    assert texmgrf.synthesize(model, (16, 16)).std() > 0.02


@pytest.mark.slow
@pytest.mark.parametrize("tileable", [True, "x", "y"])
def test_a_slanted_lattice_tiles_in_one_crystal(tileable):
    model = texmgrf.fit(dots(200, 21.3, 0.1), bare("selectors.local_bp9.rounds=0"))
    made = texmgrf.synthesize(model, (150, 182), tileable)
    wraps = Wraps.of(tileable)
    rolled = made.roll((75 * wraps.y, 91 * wraps.x), (1, 2))
    assert order_distance(made, rolled) < 0.15  # a fault at the seam would now lie inside
    assert order_distance(dots(200, 21.3, 0.1)[:, :64, :64], rolled) < 0.6


@pytest.mark.slow
def test_thin_joints_do_not_break():
    is_joint = (torch.arange(288) % 36 < 2).float()
    shades = torch.rand(1, 8, 8).repeat_interleave(36, 1).repeat_interleave(36, 2)
    tiles = (0.55 + 0.1 * shades) * (1 - 0.6 * is_joint[:, None].maximum(is_joint))
    recipe = texmgrf.load_recipe("default", "calibration=none", "parts.moments.steps=8")
    made = texmgrf.synthesize(texmgrf.fit(tiles + 0.01 * torch.randn(1, 288, 288), recipe), SIZE)
    for lines in (made[0], made[0].T):
        dark_shares = (lines < 0.42).float().mean(1)
        assert ((dark_shares > 0.95) | (dark_shares < 0.15)).all()
        assert (dark_shares > 0.95).sum() >= 8


def test_large_elements_get_a_coarser_grid_and_a_fine_grain_does_not():
    coarse = dots(660, 130)
    fine = blurred(torch.rand(1, 660, 660), 1.0)
    recipe = bare("selectors=[]", "recipe.steps=1")
    assert texmgrf.fit(coarse, recipe).layout_quantizer.spacing == 8
    assert texmgrf.fit(fine, recipe).layout_quantizer.spacing == 4
    assert texmgrf.fit(fine[:, :100, :100], recipe).layout_quantizer.spacing == 2


def test_only_an_irregular_texture_gets_textons_and_coarse_moments(caned, gravel):
    assert caned.find(TextonOctaves) is None
    assert len(caned.require(Moments).octaves) == 2
    irregular = texmgrf.fit(gravel, quick())
    assert (
        len(irregular.require(TextonOctaves).octaves)
        == len(irregular.require(Moments).octaves)
        == 3
    )


def test_excluded_pixels_never_reach_a_texton(cane):
    stain = fn.pad(torch.ones(90, 70, dtype=torch.bool), (60, 126, 30, 136))
    colored = (cane * torch.tensor([1.0, 0.8, 0.2])[:, None, None]).clone()
    colored[2, stain] = 1.0
    model = texmgrf.fit(colored, bare(), exclude=stain)
    assert model.layout_quantizer.patches[:, 2].max() < 0.25
    assert order_distance(cane, texmgrf.synthesize(model, SIZE)) < 0.4


@pytest.mark.slow
def test_several_images_out_of_phase_give_one_crystal():
    whole = dots(400, 22.5)
    pieces = [whole[:, :180, :180], whole[:, 100:300, 191:375], whole[:, 207:390, 7:200]]
    assert order_distance(whole, texmgrf.synthesize(texmgrf.fit(pieces, bare()), SIZE)) < 0.3


def test_the_model_stores_no_patch_of_its_source(gravel):
    textons = texmgrf.fit(gravel, bare("selectors=[]")).layout_quantizer.patches
    patches = fn.unfold(gravel[None], textons.shape[2])[0].T
    assert torch.cdist(textons.flatten(1), patches).min() / textons.shape[2] > 0.1 * gravel.std()
