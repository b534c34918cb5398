"""A mask is read as its maker meant it, or refused."""

import io

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageFilter
from skimage import data

import texmgrf
from texmgrf.io.convert import as_image_and_transparency
from texmgrf.io.masks import as_image_with_hole, as_mask

PHOTOS = {
    "color": data.coffee()[100:228, 200:328],
    "gray": np.dstack([data.gravel()[:128, :128]] * 3),
}
HOLE = np.zeros((128, 128), bool)
HOLE[40:64, 32:72] = True
HOLE[100:103, :90] = True
BLACK = (0, 0, 0, 255)
WHITE = (255, 255, 255, 255)
CLEAR = (0, 0, 0, 0)
RED = (255, 0, 0, 255)
NAVY = (0, 0, 90, 255)
GRAY = (100, 100, 100, 255)


def painted(ground, brush, hole=HOLE):
    sheet = np.full((128, 128, 4), 255, np.uint8)
    sheet[..., : np.shape(ground)[-1]] = ground
    sheet[hole] = brush
    return Image.fromarray(sheet)


def read(mask, photo="color", white_marks=False):
    image = as_image_and_transparency(PHOTOS[photo])[0]
    return as_mask(mask, image, white_marks=white_marks).numpy()


def as_jpeg(image, quality=85):
    image.convert("RGB").save(buffer := io.BytesIO(), "JPEG", quality=quality)
    return Image.open(buffer)


@pytest.mark.parametrize("photo", PHOTOS)
@pytest.mark.parametrize(
    "ground", [BLACK, WHITE, CLEAR, (255, 255, 255, 0), (40, 160, 90, 255), "photo"]
)
@pytest.mark.parametrize("brush", [BLACK, WHITE, RED, NAVY, GRAY, CLEAR])
def test_any_brush_on_any_ground(brush, ground, photo):
    if brush == ground or (brush == CLEAR and not ground[3]):
        return
    found = read(painted(PHOTOS[photo] if ground == "photo" else ground, brush), photo)
    # Paint of a pixel's own color cannot be seen.
    unseen = (PHOTOS[photo] == brush[:3]).all(2) & (ground == "photo")
    assert np.array_equal(found | (unseen & HOLE), HOLE)


@pytest.mark.parametrize("ground", [BLACK, WHITE, CLEAR])
def test_two_brushes_and_a_faint_one(ground):
    sheet = np.array(painted(ground, RED))
    sheet[100:103, :90] = (60, 60, 60, 255) if ground == BLACK else (200, 200, 255, 255)
    assert np.array_equal(read(sheet), HOLE)
    assert np.array_equal(read(painted(CLEAR, (255, 0, 0, 90))), HOLE)


@pytest.mark.parametrize("photo", PHOTOS)
@pytest.mark.parametrize(
    ("ground", "brush"), [(BLACK, WHITE), (WHITE, RED), ("photo", (0, 255, 0, 255))]
)
def test_a_jpeg_is_right_but_for_its_edges(ground, brush, photo):
    found = read(as_jpeg(painted(PHOTOS[photo] if ground == "photo" else ground, brush)), photo)
    near = np.array(Image.fromarray(HOLE).convert("L").filter(ImageFilter.MaxFilter(7))) > 0
    assert found[HOLE].mean() > 0.98
    assert not found[~near].any()


def test_a_soft_brush_counts_to_half_its_strength():
    soft = Image.fromarray(HOLE).convert("L").filter(ImageFilter.GaussianBlur(1))
    assert np.array_equal(read(soft), np.array(soft) > 127)
    chances = torch.rand(128, 128)
    assert np.array_equal(read(chances), chances > 0.5)


@given(
    st.sampled_from(["u1", "i1", "u2", "i2", "i4", "u4", "i8"]),
    st.integers(1, 127),
    st.integers(1, 127),
)
def test_labels_of_any_integer_type(dtype, first, second):
    labels = (HOLE * first).astype(dtype)
    labels[100:103, :90] = second
    assert np.array_equal(read(labels), HOLE)
    assert np.array_equal(read(np.dstack([labels] * 3)), HOLE)


def test_a_gray_tensor_painted_on_the_image():
    image = as_image_and_transparency(PHOTOS["gray"][..., 0])[0]
    assert np.array_equal(as_mask(image.masked_fill(torch.from_numpy(HOLE), 1), image), HOLE)


def test_white_marks_whatever_its_extent_where_a_program_or_an_exclusion_says_so():
    assert np.array_equal(read(~HOLE * np.uint8(255)), ~HOLE)
    assert np.array_equal(read(painted(WHITE, BLACK), white_marks=True), ~HOLE)
    most = np.arange(128) > 30 * np.ones((128, 1))
    assert np.array_equal(read(painted(BLACK, WHITE, most)), most)


def test_what_is_ambiguous_is_refused_with_its_cause():
    middle = np.pad(np.ones((70, 70), bool), 29)
    half = np.arange(128) < 64 * np.ones((128, 1))
    for mask, cause in [
        (painted(WHITE, BLACK, middle), "invert=true"),
        (painted(PHOTOS["gray"], RED), "not like the image"),
        (Image.fromarray(PHOTOS["color"]), "same picture"),
        (painted(CLEAR, BLACK, half), "half clear"),
        (np.where(HOLE, np.nan, 0), "NaN"),
    ]:
        with pytest.raises(texmgrf.InputError, match=cause):
            read(mask)


@pytest.mark.parametrize(
    ("dtype", "junk"), [("f4", np.nan), ("f4", 1e9), ("i4", -9999), ("i4", 60000)]
)
def test_what_lies_under_a_mask_is_never_read(dtype, junk, restorer):
    clean = (PHOTOS["gray"] / (255 if dtype == "f4" else 1)).astype(dtype)[..., 0]
    spoiled = np.where(HOLE, junk, clean).astype(dtype)
    for task in (
        lambda image: texmgrf.inpaint(image, HOLE, restorer, sweeps=1),
        lambda image: texmgrf.inpaint(torch.from_numpy(image), HOLE, restorer, sweeps=1),
        lambda image: texmgrf.detect_defects(image, restorer, HOLE).anomaly_map,
        lambda image: texmgrf.fit([image, image], "photo", HOLE).mean,
    ):
        assert torch.equal(task(spoiled), task(clean))


@pytest.mark.parametrize(
    ("ground", "brush"), [(WHITE, BLACK), (WHITE, RED), (BLACK, RED), (GRAY, RED)]
)
def test_paint_along_the_border(ground, brush):
    frame = np.pad(np.zeros((122, 122), bool), 3, constant_values=True)
    top = np.indices(HOLE.shape)[0] < 8
    for hole in (frame, top):
        assert np.array_equal(read(painted(ground, brush, hole)), hole)


@pytest.mark.parametrize("tones", [(0, 255), (40, 220)])
@pytest.mark.parametrize("brush", [CLEAR, RED])
def test_a_copy_of_a_two_tone_scan(tones, brush):
    scan = np.where(PHOTOS["gray"] < 80, *tones).astype(np.uint8)
    assert np.array_equal(as_mask(painted(scan, brush), as_image_and_transparency(scan)[0]), HOLE)


def test_many_thin_labels_and_strokes_of_two_strengths():
    labels = np.zeros((128, 128), np.uint8)
    labels[:80:4, :40:4] = np.arange(1, 201).reshape(20, 10)
    assert np.array_equal(read(labels), labels > 0)
    layer = np.array(painted(CLEAR, RED))
    layer[100:103, :90, 3] = 100
    assert np.array_equal(read(layer), HOLE)


@pytest.mark.parametrize("photo", PHOTOS)
def test_paint_may_cover_most_of_a_copy(photo):
    most = np.pad(np.ones((100, 100), bool), 14)
    assert np.array_equal(read(painted(PHOTOS[photo], RED, most), photo), most)


def test_many_strokes_with_soft_edges_are_no_photograph():
    strokes = np.tile(np.uint8([0, 0, 0, 0, 0, 90, 255, 170]), (128, 16))
    strokes[:, 5::8] -= np.arange(128, dtype=np.uint8)[:, None] % 50
    assert read(Image.fromarray(strokes))[strokes > 127].all()


def test_a_cutouts_own_margin_is_no_hole():
    cutout = np.array(painted(PHOTOS["color"], CLEAR, np.indices(HOLE.shape)[0] < 20))
    mask = np.where(HOLE[..., None], np.uint8(RED), cutout)
    assert np.array_equal(as_image_with_hole(cutout, mask, "mask")[2], HOLE)


@pytest.mark.parametrize("form", ["jpeg", "palette", "labels", "erased", "painted", "soft"])
def test_masks_as_people_save_them(tmp_path, form):
    hole = np.zeros((32, 40), np.uint8)
    hole[5:21, 9:30] = 255
    path = tmp_path / ("m.jpg" if form == "jpeg" else "m.png")
    full = np.full_like(hole, 255)
    palette = Image.fromarray(1 - hole // 255)
    palette.putpalette([255] * 3 + [0] * 3)
    {
        "jpeg": Image.fromarray(hole),
        "palette": palette,
        "labels": Image.fromarray(hole // 255),
        "erased": Image.fromarray(np.dstack([full * 0, 255 - hole])),
        "painted": Image.fromarray(np.dstack([full, hole])),
        "soft": Image.fromarray(hole // 10 + 115),
    }[form].save(path)
    np.testing.assert_array_equal(as_mask(path, torch.zeros(1, 32, 40)), hole > 0)


def test_a_negative_alpha_is_refused():
    with pytest.raises(texmgrf.InputError, match="alpha below 0"):
        as_mask(np.full((8, 8, 4), -1, np.int32), torch.rand(3, 8, 8))
