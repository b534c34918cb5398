"""Images in a unit of their own go through a fill and come back in that unit."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image

import texmgrf
from tests.cli.helpers import refusal
from tests.helpers import square
from texmgrf.cli import main
from texmgrf.io.formats.tiff_origin import NO_DATA
from texmgrf.io.span import Span

pytestmark = pytest.mark.usefixtures("in_a_folder")

HOLE = square((64, 64), 24, 24, 14).numpy()
UNITS = {  # the type, the least value and the range
    "Hounsfield units": ("i2", -1000, 3000),
    "signed bytes": ("i1", -100, 200),
    "32 bits": ("u4", 0, 2**32 - 1),
    "floats to 255": ("f4", 0, 255),
    "a mountain in meters": ("f4", 1200, 800),
    "nanometers in meters": ("f4", 0, 1e-8),
}


@pytest.fixture(params=UNITS)
def measured(request, gravel):
    dtype, least, extent = UNITS[request.param]
    values = (least + extent * gravel[0, :64, :64].double().numpy()).astype(dtype)
    tifffile.imwrite("a.tif", values)
    Image.fromarray(HOLE).save("mask.png")
    return values


def assert_redrawn(made, source, redrawn):
    assert made.dtype == source.dtype
    assert np.array_equal(made[~redrawn], source[~redrawn])
    assert (made != source)[redrawn].mean() > 0.2
    assert source.min() <= made.min() <= made.max() <= source.max()
    assert 0.5 < made[redrawn].std(dtype=float) / source.std(dtype=float) < 1.5


@pytest.mark.parametrize("more", [[], ["cutout=false"]], ids=["alone", "as a material"])
def test_a_fill_keeps_the_unit(measured, more):
    main(["inpaint", "image=a.tif", "mask=mask.png", "output=b.tif", *more])
    assert_redrawn(tifffile.imread("b.tif"), measured, HOLE)


def test_a_tile_keeps_the_unit(measured):
    main(["tile", "image=a.tif", "output=b.tif"])
    assert_redrawn(tifffile.imread("b.tif"), measured, ~square((64, 64), 6, 6, 52).numpy())


def test_a_map_keeps_the_unit(measured, gravel):
    texmgrf.write_image(gravel[:, :64, :64], "color.png")
    main(["inpaint", "image=color.png", "maps=[a.tif]", "mask=mask.png", "output=b"])
    assert_redrawn(tifffile.imread("b/a.tif"), measured, HOLE)


def test_a_model_still_needs_intensities(model, fill):
    texmgrf.save(model, "model")
    tifffile.imwrite("a.tif", np.arange(-64 * 64, 0, dtype="i2").reshape(64, 64))
    Image.fromarray(HOLE).save("mask.png")
    assert "not 8- or 16-bit" in fill("a.tif", "b.tif", "model=model", fails=True)


def test_marks_of_missing_data_are_outside_the_span():
    assert Span.of(np.array([np.nan, -3.4e38, 5, 7], "f4")) == (5, 7)


@given(arrays.arrays(st.sampled_from(["i1", "i2", "i4", "u4", "i8", "u8"]), 6))
def test_integers_come_back_within_the_precision_of_floats(values):
    span = Span.of(values)
    if span is not None:
        back = span.samples(span.floats(values), values.dtype)
        tolerance = 1e-7 * (span.high - span.low) + 1e-15 * max(map(abs, span))
        assert np.abs(back.astype(float) - values.astype(float)).max() <= tolerance


def test_a_synthesized_map_keeps_the_unit(measured, gravel):
    texmgrf.write_image(gravel[:, :64, :64], "color.png")
    main(["synthesize", "texture=color.png", "maps=[a.tif]", "size=64", "output=b.tif"])
    made = tifffile.imread("b_a.tif")
    assert 0.5 < made.std(dtype=float) / measured.std(dtype=float) < 1.5


def test_a_texture_in_a_large_unit_is_refused_with_its_range(gravel):
    with pytest.raises(texmgrf.InputError, match="large unit"):
        texmgrf.fit(1e-8 * gravel, "photo")


@pytest.fixture(params=["f4", "i2"])
def void(request, gravel):
    """The mask of a void in the heights of a.tif. It touches the hole."""
    void = square((64, 64), 24, 38, 10).numpy()
    heights = np.where(void, -9999, 1000 + 200 * gravel[0, :64, :64].numpy()).astype(request.param)
    tifffile.imwrite("a.tif", heights, extratags=[(NO_DATA, "s", 0, "-9999")])
    Image.fromarray(HOLE).save("mask.png")
    return void


def test_a_void_stays_out_of_a_fill_and_of_a_band(void):
    main(["inpaint", "image=a.tif", "mask=mask.png", "output=filled.tif"])
    main(["tile", "image=a.tif", "output=tiled.tif"])
    for made in map(tifffile.imread, ("filled.tif", "tiled.tif")):
        assert (made[void] == -9999).all()
        assert made[~void].min() >= 1000
        assert made[HOLE].std() > 0.5 * made[~void].std()


def test_a_map_with_a_void_is_refused_until_that_is_filled(void, gravel, capsys):
    texmgrf.write_image(gravel[:, :64, :64], "color.png")
    assert "voids of -9999" in refusal(capsys, "tile", "image=color.png", "maps=[a.tif]")
    main(["inpaint", "image=a.tif", "output=b.tif"])
    assert tifffile.imread("b.tif")[void].min() >= 1000
    main(["tile", "image=color.png", "maps=[b.tif]"])
