"""The patch field's synthesis, of an image and of a material's maps."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import texmgrf
from tests.helpers import square
from texmgrf.photo import solver


@pytest.fixture(scope="module")
def normals(gravel):
    slopes = torch.stack([*torch.gradient(4 * gravel[0]), torch.ones(192, 192)])
    return (torch.nn.functional.normalize(slopes, dim=0) + 1) / 2


def test_synthesis_rearranges_sharp_pieces(gravel):
    # A map of coordinates shows where each pixel came from.
    places = torch.stack([*torch.meshgrid(*[torch.arange(192.0)] * 2, indexing="ij"), gravel[0]])
    model = texmgrf.fit(gravel, "photo", maps={"place": places / 192})
    made = texmgrf.synthesize_maps(model, (192, 192))
    shifts = (made["place"][:2] * 192 - places[:2]).round().flatten(1)
    assert 0.03 < shifts.unique(dim=1, return_counts=True)[1].max() / 192**2 < 0.25
    assert made["image"].diff().std() == pytest.approx(float(gravel.diff().std()), rel=0.1)
    assert not torch.equal(made["image"], texmgrf.synthesize(model, (192, 192), seed=1))


@pytest.mark.parametrize("tileable", [False, True])
def test_joints_run_straight_through(grid, tileable):
    is_joint = texmgrf.synthesize(texmgrf.fit(grid, "photo"), (200, 230), tileable)[0] < 0.4
    for shares, count in (is_joint.float().mean(1), 7), (is_joint.float().mean(0), 8):
        assert ((shares > 0.25) & (shares < 0.75)).sum() <= count
        assert (shares >= 0.75).sum() >= 2 * (count - 1)


def test_the_search_mends_the_seams_of_the_layout(gravel, monkeypatch):
    model = texmgrf.fit(gravel, "photo")
    source = gravel[0].unfold(0, 5, 1).unfold(1, 5, 1).reshape(-1, 25)

    def energy():
        made = texmgrf.synthesize(model, (96, 96))[0].unfold(0, 5, 3).unfold(1, 5, 3)
        return torch.cdist(made.reshape(-1, 25), source).amin(1).square().mean()

    mended = energy()
    monkeypatch.setattr(solver, "_ROUNDS", (0, 0, 0))
    assert mended < 0.8 * energy()


def test_the_result_does_not_depend_on_the_threads(plaid, two_threads):
    model = texmgrf.fit(plaid, "photo")
    first = texmgrf.synthesize(model, (100, 90), True)
    torch.set_num_threads(1)
    assert torch.equal(texmgrf.synthesize(model, (100, 90), True), first)


@settings(max_examples=20)
@given(
    st.integers(16, 140),
    st.integers(1, 70),
    st.integers(1, 70),
    st.sampled_from([True, False, "x", "y"]),
)
def test_any_size_gives_the_sources_tones(gravel, side, height, width, tileable):
    source = gravel[:, :side, :150]
    made = texmgrf.synthesize(texmgrf.fit(source, "photo"), (height, width), tileable)
    assert made.shape == (1, height, width)
    assert source.min() - 1e-5 <= made.min() <= made.max() <= source.max() + 1e-5


def test_excluded_pixels_are_not_reused(gravel):
    stain = square((192, 192), 60, 60, 50)
    model = texmgrf.fit(gravel, "photo", stain, maps={"stain": stain[None].float()})
    assert texmgrf.synthesize_maps(model, (200, 200))["stain"].max() < 1e-3


def test_maps_follow_the_image_and_survive_a_file(gravel, normals, tmp_path):
    material = {"color": gravel, "negative": 1 - gravel, "bumps": normals}
    maps = {name: material[name] for name in ("negative", "bumps")}
    texmgrf.save(texmgrf.fit(gravel, "photo", maps=maps), tmp_path / "model")
    made = texmgrf.synthesize_maps(texmgrf.load(tmp_path / "model"), (90, 120), True)
    for result in (made | {"color": made["image"]}, texmgrf.make_tileable(material)):
        torch.testing.assert_close(result["negative"], 1 - result["color"], atol=1e-4, rtol=0)
        assert ((2 * result["bumps"] - 1).norm(dim=0) - 1).abs().max() < 1e-4


def test_mistakes_are_refused_before_the_work(gravel, model):
    hole = square((192, 192), 9, 9, 20)
    for call, reason in [
        (lambda: texmgrf.fit(gravel, "photo", maps={"h": gravel[:, :9]}), "'h' is 9x192"),
        (lambda: texmgrf.make_tileable({"a": gravel, "b": gravel[:, :9]}), "'b' is 9x192"),
        (lambda: texmgrf.fit(gravel[:, :12, :12], "photo"), "too few for its 8x8 patches"),
        (lambda: texmgrf.fit(gravel, "default", maps={"h": gravel}), "recipe='photo'"),
        (lambda: texmgrf.synthesize_maps(model), "recipe='photo'"),
        (lambda: texmgrf.inpaint(gravel, hole, source=hole), "source marks 0 pixels"),
        (lambda: texmgrf.synthesize(model, tileable="z"), "'x' or 'y'"),
    ]:
        with pytest.raises(texmgrf.InputError, match=reason):
            call()


@pytest.mark.parametrize("name", ["roughness", "alpha", "guide"])
def test_nothing_under_exclude_reaches_the_file_from_a_map(gravel, name, tmp_path):
    exclude = torch.zeros(64, 64, dtype=torch.bool)
    exclude[20:30, 20:30] = True
    for index in range(2):
        secret = torch.rand(1, 64, 64).where(exclude, gravel[:, 64:128, :64])
        model = texmgrf.fit(gravel[:, :64, :64], "photo", exclude, maps={name: secret})
        texmgrf.save(model, tmp_path / str(index))
    assert (tmp_path / "0").read_bytes() == (tmp_path / "1").read_bytes()


def test_excluded_pixels_do_not_decide_a_maps_channels(gravel):
    packed = np.full((64, 64, 4), 255, np.uint8)
    packed[..., :3] = (255 * gravel[0, :64, :64, None]).numpy()
    packed[20:30, 20:30] = 9, 80, 200, 7
    exclude = packed[..., 3] < 255
    model = texmgrf.fit(gravel[:, :64, :64], "photo", exclude, maps={"h": Image.fromarray(packed)})
    assert len(texmgrf.synthesize_maps(model, (16, 16))["h"]) == 1
