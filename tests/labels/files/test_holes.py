"""A file of labels is filled in its holes, and otherwise written back as it was."""

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

from tests.labels.files.helpers import COLORS, blocks, indexed, read
from texmgrf import InputError
from texmgrf.labels.files.holes import LabelFile, as_labels_with_hole
from texmgrf.labels.files.reading import open_stack

LEVELS = blocks()
STACK = blocks(shape=(5, 16, 24))
HOLE = np.zeros((16, 24), bool)
HOLE[4:9, 5:15] = True


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fill(source, mask, output, legend=None):
    """Fill the holes with the last label."""
    file = LabelFile.read(source)
    file.require_output(output)
    holes, _ = file.holes(mask)
    legend = legend or read(source, holes)[0]
    images, unknown = file.images(legend, holes)
    filled = torch.where(unknown[:, None], legend.centers[-1, :, None, None], images)
    return file.write(filled, holes, legend, output)


def slices_of(path):
    return open_stack(path, "result").read_all("result")


@pytest.mark.parametrize("values", [LEVELS, LEVELS[None], LEVELS > 0, STACK - 1.5, STACK[:3, None]])
def test_an_array_keeps_its_shape_and_type(values):
    np.save("a.npy", values)
    result = np.load(fill("a.npy", HOLE, "b.npy"))
    assert result.dtype == values.dtype
    assert np.array_equal(result, np.where(HOLE, values.max(), values))


@pytest.mark.parametrize("output", ["b.tif", "b.png", "b.npy"])
@pytest.mark.parametrize(
    ("values", "options"),
    [
        (LEVELS, {"photometric": "miniswhite"}),
        (LEVELS.astype("u2"), {"photometric": "miniswhite"}),
        (LEVELS.astype("u2"), {"bitspersample": 12}),
        (LEVELS, {"bitspersample": 2}),
        (np.sort(COLORS, 0)[LEVELS], {}),
    ],
)
def test_an_image_keeps_its_stored_values_in_any_format(values, options, output):
    tifffile.imwrite("a.tif", values, **options)
    expected = np.atleast_3d(values.copy())
    expected[HOLE] = values.max((0, 1))
    [result] = slices_of(fill("a.tif", HOLE, output))
    assert np.array_equal(result.samples, expected)


@pytest.mark.parametrize("dtype", ["u1", "i4"])
def test_every_marked_slice_of_a_stack_is_filled(dtype):
    sizes = {f"PhysicalSize{axis}": side for axis, side in zip("XYZ", (2, 2, 5), strict=True)}
    tifffile.imwrite("a.tif", STACK.astype(dtype), ome=True, metadata={"axes": "ZYX", **sizes})
    holes = np.stack([np.roll(HOLE, shift, 0) for shift in range(5)])
    tifffile.imwrite("mask.tif", holes * np.uint8(255))
    result = tifffile.imread(fill("a.tif", "mask.tif", "b.tif"))
    assert result.dtype == dtype
    assert np.array_equal(result, np.where(holes, 2, STACK))
    size = slices_of("b.tif")[0].pixel_size
    assert (size.width, size.spacing) == (2, 5)

    with pytest.raises(InputError, match="a volume"):
        fill("a.tif", "mask.tif", "b.png")
    np.save("flat.npy", LEVELS)
    with pytest.raises(InputError, match="5 slices, and the image 1"):
        fill("flat.npy", "mask.tif", "b.npy")


@pytest.mark.parametrize("levels", [LEVELS, STACK])
def test_voids_are_the_holes_without_a_mask_and_otherwise_stay(levels):
    no_data = [(42113, "s", 0, "9")]
    tifffile.imwrite("a.tif", np.where(HOLE, 9, levels).astype("u1"), extratags=no_data)
    assert np.array_equal(tifffile.imread(fill("a.tif", None, "b.tif")), np.where(HOLE, 2, levels))
    left = HOLE & (np.arange(24) >= 10)
    for result in slices_of(fill("a.tif", HOLE & ~left, "b.tif")):
        assert np.array_equal(result.known, ~left)


def description_of(path):
    with tifffile.TiffFile(path) as file:
        [series] = file.series
        page = file.pages.first
        tags = [np.asarray(page.tags.valueof(code)).tolist() for code in (274, 320, 33550)]
        storage = (page.photometric, page.bitspersample, page.resolution)
        return series.axes, series.dtype, storage, tags, file.imagej_metadata, file.ome_metadata


LUT = np.arange(768, dtype="u2").reshape(3, 256) * 85
GEO = {"extratags": [(33550, "d", 3, (30, 30, 0), True)], "metadata": None}
SPACING = {"axes": "ZYX", "unit": "um", "spacing": 2, "zunit": "nm"}


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u2", {"imagej": True, "colormap": LUT, "metadata": SPACING, "resolution": (2, 2)}),
        ("u1", {"imagej": True, "colormap": LUT, "metadata": {"axes": "TYX", "finterval": 3}}),
        ("u2", {"imagej": True, "photometric": "miniswhite", "truncate": True}),
        ("u1", {"photometric": "minisblack", "planarconfig": "separate", **GEO}),
        ("u2", {"photometric": "miniswhite", "planarconfig": "separate", **GEO}),
        ("?", {"photometric": "minisblack", "metadata": None}),
        ("i8", {"resolution": (1000, 1000), "resolutionunit": "centimeter"}),
        ("f4", {"ome": True, "metadata": {"axes": "TYX"}}),
    ],
)
def test_a_stack_is_written_as_it_was_stored(dtype, options):
    values = STACK.astype(dtype)
    tifffile.imwrite("a.tif", values, **options)
    fill("a.tif", HOLE, "b.tif")
    assert np.array_equal(tifffile.imread("b.tif"), np.where(HOLE, values.max(), values))
    assert description_of("b.tif") == description_of("a.tif")


@pytest.mark.parametrize("options", [{"truncate": True}, {"volumetric": True, "tile": (16,) * 3}])
def test_slices_that_shared_a_page_get_one_each(options):
    tifffile.imwrite("a.tif", STACK, **options)
    assert np.array_equal(tifffile.imread(fill("a.tif", HOLE, "b.tif")), np.where(HOLE, 2, STACK))


def test_an_ome_result_does_not_name_its_source():
    link = '<TiffData><UUID FileName="a.tif">id</UUID></TiffData>'
    sides = 'SizeX="24" SizeY="16" SizeZ="5" SizeC="1" SizeT="1"'
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="uint8" {sides}>{link}</Pixels>'
    text = f'<?xml version="1.0"?><OME UUID="id"><Image>{pixels}</Image></OME>'
    tifffile.imwrite("a.tif", STACK, description=text, metadata=None)
    axes, *_, written = description_of(fill("a.tif", HOLE, "b.tif"))
    assert (axes, written) == ("ZYX", text.replace(link, "<TiffData></TiffData>"))


def test_a_fill_learns_without_a_notice_about_volumes(caplog):
    tifffile.imwrite("a.tif", STACK, imagej=True, metadata={"unit": "um", "spacing": 9})
    assert np.array_equal(read(LabelFile.read("a.tif").examples())[1], STACK)
    assert not caplog.text


@pytest.mark.parametrize("depth", [1, 5])
@pytest.mark.parametrize(
    ("values", "options"),
    [
        (HOLE * np.uint8(255), {"imagej": True, "photometric": "miniswhite"}),
        (HOLE, {}),  # to which tifffile gives an inverting LUT
        (~HOLE, {"metadata": None}),  # a drawing of one bit, which is read as it is shown
        (HOLE * np.uint8(255), {}),
        (HOLE.astype("u2"), {}),
    ],
)
def test_a_mask_means_the_same_as_one_page_and_as_a_stack(values, options, depth):
    np.save("a.npy", STACK)
    tifffile.imwrite("mask.tif", np.stack([values] * depth), **options)
    file = LabelFile.read("a.npy")
    assert (file.holes("mask.tif")[0].numpy() == HOLE).all()
    assert (file.marks("mask.tif", "source").numpy() == HOLE).all()
    assert ((read(STACK, "mask.tif")[1] == 3) == HOLE).all()


def test_the_polarity_of_a_stack_of_masks_is_decided_once():
    np.save("a.npy", STACK)
    holes = np.zeros(STACK.shape, bool)
    holes[1] = HOLE
    holes[2, 1:] = True  # alone, this would be a black stroke on white
    for marked, pages in ((holes, holes), (holes & HOLE, ~(holes & HOLE))):
        tifffile.imwrite("mask.tif", pages * np.uint8(255))
        assert np.array_equal(LabelFile.read("a.npy").holes("mask.tif")[0], marked)


def test_a_large_mask_is_no_copy_of_a_black_and_white_image():
    image = blocks(2) * 255
    np.save("a.npy", image)
    left = np.broadcast_to(np.arange(24) < 10, image.shape)
    for painted, marked in (
        (left * np.uint8(255), left),
        (image | HOLE * np.uint8(255), HOLE & (image == 0)),
    ):
        assert np.array_equal(LabelFile.read("a.npy").holes(Image.fromarray(painted))[0], [marked])


def test_a_void_slice_without_a_hole_is_left_alone():
    stack = STACK.astype(float)
    stack[0] = np.nan
    np.save("a.npy", stack)
    holes = torch.from_numpy(np.isfinite(stack) & HOLE)
    assert torch.equal(LabelFile.read("a.npy").images(read(STACK)[0], holes)[1], holes)


def test_an_erased_hole_becomes_opaque():
    Image.fromarray(np.dstack([LEVELS, np.uint8(255) * ~HOLE])).save("a.png")
    [result] = slices_of(fill("a.png", None, "b.png"))
    assert result.known.all()
    assert np.array_equal(result.samples[..., 0], np.where(HOLE, 2, LEVELS))


def test_a_label_that_is_shown_transparent_stays_a_label():
    Image.fromarray(LEVELS).save("a.png", transparency=0)
    [result] = slices_of(fill("a.png", HOLE, "b.png"))
    assert result.known.all()


@pytest.mark.parametrize("output", ["b.tif", "b.png"])
def test_an_image_keeps_its_pixel_size(output):
    tifffile.imwrite("a.tif", LEVELS, imagej=True, resolution=(0.5, 0.5), metadata={"unit": "um"})
    [result] = slices_of(fill("a.tif", HOLE, output))
    assert result.pixel_size.in_unit("um").width == pytest.approx(2)


def test_a_short_palette_gains_the_models_label_and_a_narrow_type_is_refused():
    indexed(blocks(2), COLORS[:2]).save("a.png")
    [result] = slices_of(fill("a.png", HOLE, "b.png", read(indexed(LEVELS))[0]))
    assert np.array_equal(result.colors(), COLORS[np.where(HOLE, 2, blocks(2))])
    np.save("a.npy", blocks(2))
    with pytest.raises(InputError, match="label 300, which the image's type"):
        fill("a.npy", HOLE, "b.npy", read(np.array([0, 1, 300])[LEVELS])[0])


def test_floats_are_colors_before_they_are_labels():
    legend, _ = read(indexed(blocks(2), [[255] * 3, [0] * 3]))
    image = legend.decode(torch.tensor(blocks(2)))
    assert torch.equal(as_labels_with_hole(image, HOLE, legend).image[:, ~HOLE], image[:, ~HOLE])


def test_a_stack_is_a_batch_in_python():
    np.save("a.npy", STACK)
    legend, _ = read(STACK)
    images, _, holes = as_labels_with_hole("a.npy", HOLE, legend)
    assert np.array_equal(legend.nearest(images), np.where(holes, 0, STACK))
    assert holes.shape == STACK.shape
