"""`texmgrf inpaint` with labels: a file keeps its own values, palette and indices."""

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from tests.cli.helpers import refusal
from tests.cli.labels.helpers import INDICES, PALETTE, QUICK, grains, read, values_of
from tests.labels.files.helpers import indexed
from texmgrf.cli import main

HOLE = np.zeros((32, 40), bool)
HOLE[8:24, 10:30] = True


@pytest.fixture(autouse=True)
def mask(in_a_folder_of_slices):
    Image.fromarray(HOLE).save("hole.png")


def assert_filled(result, original, labels):
    assert result.dtype == original.dtype
    assert np.array_equal(result[~HOLE], original[~HOLE])
    assert values_of(result[HOLE]) == labels


def test_a_palette_file_keeps_its_indices_and_metadata():
    spoiled = np.where(HOLE, 0, INDICES[grains()]).astype(np.uint8)
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "Core 7")
    indexed(spoiled, PALETTE).save("cut.png", transparency=0, pnginfo=text)
    main(["inpaint", "image=cut.png", *QUICK])
    assert_filled(read("filled.png"), spoiled, INDICES.tolist())
    with Image.open("filled.png") as image:
        assert image.getpalette() == PALETTE.ravel().tolist()
        assert image.info["Title"] == "Core 7"


def test_a_model_fills_its_labels_at_another_depth():
    spoiled = np.where(HOLE, 60_000, grains(1)).astype(np.uint16)
    Image.fromarray(spoiled).save("deep.png")
    main(["inpaint", "image=deep.png", "mask=hole.png", "model=m"])
    assert_filled(read("filled.png"), spoiled, [0, 1, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "labels",
    [
        np.int16([-1, 0, 1]),
        np.int32([0, 7, 100_000]),
        np.float32([0.25, 5, 9]),
        np.uint8([0, 1, 2]),
    ],
)
def test_a_tiff_keeps_its_type(labels):
    tifffile.imwrite("map.tif", labels[grains()])
    main(["inpaint", "image=map.tif", "mask=hole.png", *QUICK, "output=out.tif"])
    assert_filled(tifffile.imread("out.tif"), labels[grains()], labels.tolist())


def test_the_npy_file_of_a_synthesis_is_filled_into_another(capsys):
    main(["synthesize", "model=m", "size=32x40", "output=a.npy"])
    main(["inpaint", "image=a.npy", "mask=hole.png", "model=m", "seed=1"])
    assert_filled(np.load("filled.npy"), np.load("a.npy"), [0, 1, 2])
    assert "recipe=labels" in refusal(capsys, "inpaint", "image=a.npy", "mask=hole.png")


@pytest.mark.parametrize("is_stack", [False, True])
def test_every_slice_of_a_stack_is_filled_under_its_mask(is_stack):
    holes = np.stack([HOLE, np.zeros_like(HOLE), np.roll(HOLE, 5)] if is_stack else [HOLE] * 3)
    spoiled = np.where(holes, 9, grains(shape=holes.shape)).astype(np.uint8)
    tifffile.imwrite("scan.tif", spoiled, imagej=True, metadata={"axes": "ZYX"})
    tifffile.imwrite("holes.tif", holes.astype(np.uint8), imagej=True, metadata={"axes": "ZYX"})
    main(["inpaint", "image=scan.tif", f"mask={'holes.tif' if is_stack else 'hole.png'}", *QUICK])
    filled = tifffile.imread("filled.tif")
    assert np.array_equal(filled != spoiled, holes)
    assert values_of(filled[holes]) == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ("image=gray.png recipe=labels output=a.jpg", "JPEG would alter"),
        ("image=gray.png recipe=labels model=m", "only one"),
        ("image=gray.png recipe=paper", "only recipe=labels"),
        ("image=gray.png model=m source=hole.png", "source and model"),
        ("image=palette.png model=m", "the model does not know"),
    ],
)
def test_a_mistake_is_refused(keys, hint, capsys):
    assert hint in refusal(capsys, "inpaint", "mask=hole.png", *keys.split())
