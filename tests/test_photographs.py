"""The patch field: synthesis, fills, tiling, and a material's maps."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import texmgrf
from tests.helpers import quick, square
from texmgrf.cli import main
from texmgrf.images.reading import read_picture
from texmgrf.parts.photo import solver


def seam(image, axis):
    """The step across the wrap, over the usual one."""
    steps = (image - image.roll(1, axis)).abs().mean((0, 3 - axis))
    return steps[0] / steps[1:].quantile(0.95)


@pytest.fixture(scope="module")
def grid(gravel):
    """Thin joints, 30 pixels apart, on a mottled ground."""
    is_joint = torch.arange(192) % 30 < 2
    return (0.5 + 0.2 * gravel).masked_fill(is_joint[:, None] | is_joint, 0.2)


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


@pytest.mark.parametrize("recipe", ["photo", "default", "restoration", "nonparametric"])
def test_every_recipe_joins_on_one_axis(gravel, recipe):
    model = texmgrf.fit(gravel[:, :96, :96], recipe if recipe == "photo" else quick(recipe))
    made = texmgrf.synthesize(model, (96, 96), "x")
    assert seam(made, 2) < 1.2 < seam(made, 1)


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


def test_a_photograph_is_made_to_tile_and_mostly_kept(gravel):
    made = texmgrf.make_tileable(gravel)
    assert max(seam(made, 1), seam(made, 2)) < 1.15 < min(seam(gravel, 1), seam(gravel, 2))
    assert torch.equal(made[:, 20:-20, 20:-20], gravel[:, 20:-20, 20:-20])
    assert torch.equal(texmgrf.make_tileable(gravel, "y")[:, 20:-20], gravel[:, 20:-20])
    slope = texmgrf.make_tileable(gravel * torch.linspace(0.4, 1, 192), even_lighting=True)
    assert slope[..., :64].mean() == pytest.approx(float(slope[..., -64:].mean()), rel=0.1)


def test_a_fill_continues_a_lattice_and_a_fine_weave(grid, weave):
    hole = square((192, 192), 70, 70, 50)
    for truth in grid, weave:
        assert (texmgrf.inpaint(truth * ~hole, hole) - truth)[
            :, hole
        ].std() < 0.7 * truth.std()  # out of phase, 1.4


def test_a_fill_takes_its_texture_from_source_and_its_light_from_the_rim(gravel, weave):
    image = torch.cat([gravel, 0.5 * weave], 2)
    hole = square((192, 384), 60, 60, 60)
    near, far = (
        texmgrf.inpaint(image * ~hole, hole, source=source)[0, 70:110, 70:110]
        for source in (None, square((192, 384), 0, 192, 192))
    )
    repeats = [
        torch.stack([x[:, 12:].flatten(), x[:, :-12].flatten()]).corrcoef()[0, 1]
        for x in (near, far)
    ]
    assert repeats[0] < 0.3 < repeats[1]
    assert abs(far.mean() - gravel.mean()) < 0.5 * abs(0.5 * weave.mean() - gravel.mean())


@pytest.mark.parametrize("with_model", [False, True])
def test_a_tileable_fill_reads_across_the_edge(weave, restorer, with_model):
    band = (torch.arange(192) < 14).expand(192, -1) | (torch.arange(192) > 186)
    options = {"model": restorer} if with_model else {}
    shifted = torch.cat([weave[..., :96], weave[..., 96:].roll(3, 1)], 2)
    closed, cut = (texmgrf.inpaint(shifted, band, tileable=x, **options) for x in ("x", False))
    assert (closed[..., 0] - closed[..., -1]).std() < 0.7 * (cut[..., 0] - cut[..., -1]).std()


@settings(max_examples=10)
@given(
    st.integers(1, 90),
    st.integers(2, 90),
    st.sampled_from([0.001, 0.02]),
    st.sampled_from([False, True]),
)
def test_any_mask_without_a_model_keeps_known_pixels(plaid, height, width, share, tileable):
    image = plaid[:, : height + 20, : width + 20]
    mask = (torch.rand(image.shape[1:]) < share) | square(image.shape[1:], 0, width - 2, 4)
    recipe = quick("restoration")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("texmgrf.tasks.inpainting._recipe", lambda x: "photo" if x else recipe)
        first, second = (
            texmgrf.inpaint(image.masked_fill(mask, v), mask, tileable=tileable) for v in (0, 1)
        )
    assert torch.equal(first, second)
    assert torch.equal(first[:, ~mask], image[:, ~mask])
    assert first[:, mask].min() > 0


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


def test_the_commands_keep_each_maps_depth(plaid, gravel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texmgrf.write_image(plaid, "my wall.png")
    texmgrf.write_image(gravel * 0.9, "height (1).png", bits=16)
    main(["tile", "image=my wall.png", "maps=[height (1).png]", "output=tiled"])
    main(
        [
            "synthesize",
            "texture=my wall.png",
            "maps=height (1).png",
            "size=40x50",
            "tileable=yes",
            "output=a.tga",
        ]
    )
    for path, dtype in [
        ("tiled/my wall.png", "uint8"),
        ("tiled/height (1).png", "uint16"),
        ("a_height__1_.png", "uint16"),
    ]:
        assert read_picture(path).samples.dtype == dtype
    assert texmgrf.read_image("a.tga").shape == (3, 40, 50)
