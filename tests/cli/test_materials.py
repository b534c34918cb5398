"""An artist's files through the commands: palettes, cutouts, packed maps, guides and variants."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw

import texmgrf
from tests.cli.helpers import refusal
from tests.helpers import quick
from tests.photo.helpers import color, disk, grain, is_moss, leaves, moss, rock
from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")
# The last two entries have one color, and the first is not in use.
PALETTE = [9, 9, 9, 34, 32, 52, 102, 57, 49, 238, 195, 154, 238, 195, 154]
INDICES = (np.digitize(grain(0, 1.5)[0], (-0.7, 0, 0.7)) + 1).astype(np.uint8)


def read(path):
    with Image.open(path) as image:
        return np.array(image)


def save_art(path, **options):
    art = Image.fromarray(INDICES)
    art.putpalette(PALETTE)
    art.save(path, optimize=False, **options)
    texmgrf.write_image(disk(96, 12)[None].float(), "hole.png")


def indices_in(path):
    with Image.open(path) as image:
        assert image.mode == "P"
        assert image.getpalette()[:15] == PALETTE
    assert set(np.unique(read(path))) <= {1, 2, 3, 4}
    return read(path)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["png", "gif", "bmp", "tga", "tif"])
def test_palette_art_keeps_its_palette_and_indices(suffix):
    save_art(f"a.{suffix}")
    main(["tile", f"image=a.{suffix}", f"output=b.{suffix}"])
    assert np.array_equal(indices_in(f"b.{suffix}")[10:-10, 10:-10], INDICES[10:-10, 10:-10])
    main(["inpaint", f"image=a.{suffix}", "mask=hole.png", f"output=c.{suffix}"])
    assert np.array_equal(indices_in(f"c.{suffix}")[:30], INDICES[:30])


def test_a_saved_model_and_a_denoised_file_keep_the_palette(color_restorer):
    save_art("a.png")
    texmgrf.save(texmgrf.fit("a.png", "photo"), "model")
    main(["synthesize", "model=model", "size=48", "output=b.png"])
    texmgrf.save(color_restorer, "restorer")
    main(["denoise", "image=a.png", "model=restorer", "sigma=0.05", "output=c.png"])
    assert len(np.unique(indices_in("b.png"))) > 2 < len(np.unique(indices_in("c.png")))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["png", "gif"])
def test_a_clear_entry_of_a_palette_is_a_cutout(suffix):
    save_art(f"a.{suffix}", transparency=1)
    main(["tile", f"image=a.{suffix}", f"output=b.{suffix}"])
    main(["synthesize", f"texture=a.{suffix}", "size=64", f"output=c.{suffix}"])
    for name in "bc":
        assert (indices_in(f"{name}.{suffix}")[:8] == 1).any()
        with Image.open(f"{name}.{suffix}") as image:
            assert image.info["transparency"] == 1


def test_a_cutouts_alpha_is_made_anew_unless_told_otherwise(capsys):
    Image.fromarray(leaves()).save("ivy.png")
    main(["synthesize", "texture=[ivy.png,ivy.png]", "size=96", "output=more.png"])
    assert 0.25 < (read("more.png")[..., 3] == 0).mean() < 0.75
    main(["tile", "image=ivy.png", "output=b.png"])
    alpha = read("b.png")[..., 3].astype(int)
    assert np.abs(alpha[:, 0] - alpha[:, -1]).mean() < 2 * np.abs(np.diff(alpha)).mean()
    main(["inpaint", "image=ivy.png", "size=96x128", "output=wide.png"])
    assert 0.1 < (read("wide.png")[:, :16, 3] == 0).mean() < 0.9
    assert "transparency" in refusal(capsys, "synthesize", "texture=ivy.png", "output=a.jpg")


@pytest.mark.parametrize("holdout", [0, 0.5])
def test_train_keeps_a_cutouts_alpha_in_its_model_and_synthesis(holdout):
    Image.fromarray(leaves()).save("ivy.png")
    main(
        ["train", "texture=ivy.png", "recipe=photo", "size=64", f"holdout={holdout}", "output=run"]
    )
    main(["synthesize", "model=run/model.safetensors", "size=64", "output=a.png"])
    assert 0.1 < (read("a.png")[..., 3] == 0).mean() < 0.9
    assert np.array_equal(read("run/synthesis.png"), read("a.png"))


def test_an_erased_hole_is_no_cutout():
    image = Image.fromarray(read("weave.png")).convert("RGBA")
    ImageDraw.Draw(image).ellipse((30, 30, 60, 60), (255, 0, 0, 0))
    image.save("a.png")
    main(["synthesize", "texture=a.png", "size=64", "output=b.png"])
    assert read("b.png").ndim == 2


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.int16, np.int32])
def test_maps_keep_their_units_and_fourth_channels(dtype):
    gray = read("weave.png")
    heights = (gray * 10.000001 - 900).astype(dtype)
    tifffile.imwrite("height.tif", heights)
    Image.fromarray(np.dstack([gray, 255 - gray, gray, gray])).save("packed.png")
    texmgrf.write_image(disk(96, 12)[None].float(), "hole.png")
    maps = "maps=[height.tif,packed.png]"
    main(["tile", "image=weave.png", maps, "output=a"])
    main(["inpaint", "image=weave.png", "mask=hole.png", maps, "output=b"])
    main(["synthesize", "texture=weave.png", maps, "size=64", "output=c.png"])
    for image, prefix in ("a/weave.png", "a/"), ("b/weave.png", "b/"), ("c.png", "c_"):
        made = read(image).astype(float)
        assert np.abs(tifffile.imread(f"{prefix}height.tif") + 900 - 10 * made).mean() < 10
        assert np.abs(read(f"{prefix}packed.png")[..., 3] - made).max() <= 1
    assert np.array_equal(tifffile.imread("b/height.tif")[:30], heights[:30])


def test_a_guide_marks_exclude_and_count(capsys):
    source = moss().where(disk(96, 34), rock())
    source[:, :12, :12] = color(1, 0, 0)
    texmgrf.write_image(source, "a.png")
    texmgrf.write_image((source[:1] == 1).float(), "spot.png")
    texmgrf.write_image(disk(96, 34)[None].float(), "marks.png")
    texmgrf.write_image(disk(64, 20)[None].float(), "where.png")
    given = ["texture=a.png", "guide=where.png", "marks=marks.png", "exclude=spot.png"]
    main(["synthesize", *given, "count=2", "output=b.png"])
    assert sorted(path.name for path in Path().glob("b*")) == ["b_0.png", "b_1.png"]
    made = texmgrf.read_image("b_1.png")
    assert (is_moss(made) == disk(64, 20)).float().mean() > 0.9
    assert made[0].max() < 0.95
    assert "is an input" in refusal(capsys, "synthesize", *given, "output=where.png")
    assert "recipe=photo" in refusal(capsys, "synthesize", *given, "recipe=default")
    assert "needs guide" in refusal(capsys, "synthesize", "texture=a.png", "marks=marks.png")


def test_a_map_named_guide_is_written_when_no_guide_is_given(gravel):
    texmgrf.write_image(gravel[:, :48, :48], "a.png")
    texmgrf.write_image(1 - gravel[:, :48, :48], "guide.png")
    main(["synthesize", "texture=a.png", "maps=[guide.png]", "size=32", "output=b.png"])
    assert (texmgrf.read_image("b.png") + texmgrf.read_image("b_guide.png") - 1).abs().max() < 0.02


def test_tileable_variants_of_labels_share_their_edges(brief_label_model):
    texmgrf.save(brief_label_model, "model")
    main(["synthesize", "model=model", "size=32", "count=2", "tileable=x", "output=a.npy"])
    first, second = (np.load(f"a_{number}.npy") for number in range(2))
    assert np.array_equal(first[:, [0, -1]], second[:, [0, -1]])
    assert not np.array_equal(first, second)


def test_train_writes_in_the_palette():
    save_art("a.png")
    main(["train", "texture=a.png", "recipe=photo", "size=64", "output=run"])
    assert indices_in("run/synthesis.png").shape == (64, 64)


def test_a_saved_field_synthesizes_at_the_depth_of_its_source(weave):
    texmgrf.write_image(0.5 + 0.001 * weave[:, :64, :64], "deep.png", bits=16)
    texmgrf.save(texmgrf.fit("deep.png", quick("pairwise")), "model")
    main(["synthesize", "model=model", "size=16", "output=a.png"])
    assert len(np.unique(read("a.png"))) > 2


def test_a_guide_and_a_mask_among_the_sources_are_not_learned_from():
    texmgrf.write_image(0.5 * rock(), "in/a.png")
    for name in ("where", "spot"):
        texmgrf.write_image(disk(96, 12)[None].float(), f"in/{name}.png")
    main(["synthesize", "texture=in", "guide=in/where.png", "exclude=in/spot.png", "output=b.png"])
    assert 0 < read("b.png").min() <= read("b.png").max() < 140


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["synthesize", "texture=in", "exclude=masks", "size=32"], "a_mask.png would be"),
        (["synthesize", "texture=in/a.png", "maps=[h.png]", "size=32", "output=b.jpg"], "changes"),
        (["tile", "image=in/a.png", "tileable=false"], "no edge is redrawn"),
    ],
)
def test_what_a_setting_fails_to_do_is_named(arguments, words, capsys):
    for name in ("in/a.png", "h.png", "masks/a-mask.png"):
        texmgrf.write_image(rock(), name)
    main(arguments)
    assert words in capsys.readouterr().err
