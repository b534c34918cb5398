"""`texmgrf synthesize` with labels: its files, given points, planes and refusals."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import texmgrf
from tests.cli.helpers import refusal
from tests.cli.labels.helpers import INDICES, PALETTE, QUICK, grains, read, values_of
from texmgrf.cli import main


def test_an_image_has_its_source_s_palette_and_indices():
    main(["synthesize", "texture=palette.png", *QUICK, "size=20x24"])
    with Image.open("synthesis.png") as image:
        assert image.getpalette() == PALETTE.ravel().tolist()
        assert (image.size, values_of(image)) == ((24, 20), INDICES.tolist())


def test_a_volume_is_the_library_s_in_a_stack_by_default(grain_model):
    main(["synthesize", "model=m", "size=6x12x16", "tileable=zyx", "seed=2"])
    expected = texmgrf.synthesize_labels(grain_model, (6, 12, 16), tileable=True, seed=2)
    assert np.array_equal(tifffile.imread("synthesis.tif"), expected)


def test_given_points_hold_and_set_the_size():
    known = np.full((20, 28), 255, np.uint8)
    known[:, 5] = 2
    Image.fromarray(known).save("well,1.png")
    main(["synthesize", "model=m", "known=well,1.png", "free=255", "output=out.npy"])
    result = np.load("out.npy")
    assert (result.shape, values_of(result), values_of(result[:, 5])) == ((20, 28), [0, 1, 2], [2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [["texture=cuts"], ["xy=cuts/xy", "xz=[cuts/xz.npy]", "yz=cuts/YZ.tif"]]
)
def test_each_plane_has_its_slices(keys):
    Path("cuts/xy").mkdir(parents=True)
    Image.fromarray(grains()).save("cuts/xy/a.png")
    np.save("cuts/xz.npy", grains(1))
    tifffile.imwrite("cuts/YZ.tif", grains(2))
    main(["synthesize", *keys, *QUICK, "size=[8,8,8]", "tileable=true", "report=r.html"])
    assert "Source, yz" in Path("r.html").read_text("utf-8")


@pytest.mark.slow
def test_each_job_of_a_sweep_reports_on_a_model_beside_a_list_of_slices():
    np.save("other.npy", grains(1))
    keys = ["model=m", "texture=[gray.png,other.npy]", "size=16", "report=r.html"]
    main(["synthesize", "-m", *keys, "seed=0,1", "hydra.sweep.dir=sweep"])
    for job in "01":
        assert "Source, 2 of 2" in Path("sweep", job, "r.html").read_text("utf-8")


@pytest.mark.slow
def test_labels_that_a_png_cannot_hold_go_to_a_tiff_by_default():
    np.save("signed.npy", grains().astype(np.int8) - 1)
    main(["synthesize", "texture=signed.npy", *QUICK, "size=24"])
    assert values_of(tifffile.imread("synthesis.tif")) == [-1, 0, 1]


LEARN = "texture=gray.png recipe=labels"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        (f"{LEARN} size=8x8x8 output=a.png", ".tif or .npy"),
        (f"{LEARN} size=600x600x600", "512x512x512"),
        (f"{LEARN} output=a.jpg", "JPEG"),
        (f"{LEARN} output=gray.png", "is an input"),
        (f"{LEARN} tileable=z", "axes 'xy'"),
        (f"{LEARN} bits=16", "bits"),
        (f"{LEARN} maps=palette.png", "maps"),
        (f"{LEARN} free=255", "known=FILE"),
        (f"{LEARN} known=well.png", "free=255"),
        (f"{LEARN} known=well.png free=9 size=16", "known has the size 32x40"),
        (f"{LEARN} known=well.png free=9 output=well.png", "is an input"),
        (f"{LEARN} report=true", ".html"),
        (f"{LEARN} xy=gray.png", "only one"),
        ("recipe=labels xy=gray.png yz=gray.png", "xz is missing"),
        ("recipe=labels texture=[gray.png,typo.png]", "typo.png"),
        ("recipe=labels texture=gravel", "photograph"),
        ("model=m report=r.html", "add texture=FILE"),
        ("model=m texture=gray.png", "either"),
        ("model=m texture=palette.png report=r.html", "not among the model's"),
        ("texture=gray.png size=8x8x8", "Segment a gray image first"),
        ("recipe=labels texture=gravel size=8x8x8", "segment it first"),
        ("texture=gray.png fractions=natural", "recipe=labels"),
        ("texture=gray.png known=well.png", "recipe=labels"),
        ("texture=gray.png report=r.html", "recipe=labels"),
    ],
)
def test_a_mistake_is_refused_before_the_work(keys, hint, capsys, monkeypatch):
    for name in ("labels.learn", "labels.level_variants", "tones.learn"):
        monkeypatch.setattr(f"texmgrf.cli.kinds.{name}", None)
    Image.fromarray(np.where(read("gray.png") == 0, 9, 1).astype(np.uint8)).save("well.png")
    assert hint in refusal(capsys, "synthesize", *keys.split())
