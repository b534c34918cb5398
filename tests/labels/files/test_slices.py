"""Every form of labels is read as the same slices, and what is not labels is refused."""

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from torch.utils.data import TensorDataset

from tests.labels.files.helpers import COLORS, blocks, indexed, read
from texmgrf import InputError
from texmgrf.labels.files import slices
from texmgrf.labels.files.slices import LabelExamples
from texmgrf.ops.patches import require_texture

LEVELS = blocks()
STACK = blocks(shape=(5, 16, 24))
BINARY = blocks(2)
ORDERED = COLORS[[1, 0, 2]]
PURE = np.eye(3, dtype=np.uint8)[::-1] * 255


@pytest.mark.parametrize(
    ("source", "labels"),
    [
        (torch.tensor(LEVELS).long()[None] - 4, [-4, -3, -2]),
        (LEVELS.astype(">u2") * 300, [0, 300, 600]),
        (LEVELS * 50.0, [0, 50, 100]),
        (torch.tensor(LEVELS / 4).bfloat16(), [0, 1, 2]),
        (LEVELS * 1e-9, [0, 1, 2]),
        (ORDERED[LEVELS], [0, 1, 2]),
        (np.dstack([LEVELS + 1] * 3), [1, 2, 3]),
        (ORDERED[LEVELS].astype(int), [0, 1, 2]),
        (torch.tensor(ORDERED[LEVELS]).permute(2, 0, 1)[None], [0, 1, 2]),
        (PURE[LEVELS], [0, 1, 2]),
        (torch.tensor(ORDERED[LEVELS]).permute(2, 0, 1) / 255, [0, 1, 2]),
        (torch.tensor(LEVELS * 9).expand(1, 3, -1, -1), [0, 9, 18]),
        (indexed(LEVELS + 1, [[0, 0, 0], *COLORS]), [1, 2, 3]),
    ],
)
def test_one_image(source, labels):
    legend, levels = read(source)
    assert legend.labels.tolist() == labels
    assert np.array_equal(levels, LEVELS[None])
    require_texture(*LabelExamples(source).windows()[0][1:3])


def test_several_slices(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "notes.txt").write_text("scanned on Monday")
    for index, plane in enumerate(STACK):
        Image.fromarray(plane).save(tmp_path / "folder" / f"{index}.png")
    np.save(tmp_path / "a.npy", STACK)
    tifffile.imwrite(tmp_path / "a.tif", STACK, compression="zlib")
    tifffile.imwrite(tmp_path / "short.tif", STACK, imagej=True, truncate=True)
    tensor = torch.tensor(STACK)
    for source in (STACK, list(STACK), tensor[:, None], TensorDataset(tensor), *tmp_path.iterdir()):
        assert np.array_equal(read(source)[1], STACK)


@pytest.mark.parametrize("scale", [1, 255, 1.0])
@pytest.mark.parametrize("depth", [2, 3, 4])
def test_a_few_planes_are_refused_with_the_forms_that_settle_it(depth, scale):
    stack = blocks(2, shape=(depth, 16, 24))
    with pytest.raises(InputError, match=r"slices or channels.*a list or as \(D, 1, H, W\)"):
        read(stack * scale)
    for source in (list(stack * scale), stack[:, None] * scale):
        assert np.array_equal(read(source)[1], stack)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9])
def test_one_hot_labels_are_no_slices(count, tmp_path):
    planes = np.moveaxis(np.eye(count, dtype=np.uint8)[blocks(count)], 2, 0)
    np.save(tmp_path / "a.npy", planes)
    tifffile.imwrite(tmp_path / "a.tif", planes, photometric="minisblack")
    for source in (planes.astype(bool), torch.tensor(planes), *tmp_path.iterdir()):
        with pytest.raises(InputError, match="one-hot"):
            read(source)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize("count", [3, 4, 8, 21])
def test_one_hot_labels_along_the_last_axis_are_refused(count, dtype):
    values = np.eye(count, dtype=dtype)[blocks(count)]
    for source in (values, torch.tensor(values).permute(2, 0, 1))[: 1 + (count == 3)]:
        with pytest.raises(InputError, match="one-hot"):
            read(source)


@pytest.mark.parametrize("options", [{"optimize": False}, {}, {"transparency": 1, "disposal": 2}])
@pytest.mark.parametrize("colors", [ORDERED, PURE, [[0] * 3, [128] * 3, [255] * 3]])
def test_all_frames_of_a_gif_are_read_by_their_colors(colors, options, tmp_path):
    first, *others = (indexed(2 - plane, colors[::-1]) for plane in STACK)
    first.save(tmp_path / "a.gif", save_all=True, append_images=others, **options)
    assert np.array_equal(read(tmp_path / "a.gif")[1], STACK)


def test_indices_are_not_compared_with_grays_that_are_stored_as_colors():
    image = indexed(BINARY, [[255] * 3, [0] * 3])
    legend, levels = read([image, image.convert("RGB")])
    assert legend.labels.tolist() == [0, 255]
    assert (levels == 1 - BINARY).all()


def test_sidecars_in_a_folder_are_no_slices(tmp_path, caplog):
    tifffile.imwrite(tmp_path / "a.tif", LEVELS)
    for suffix in ("ovr", "msk", "msk.ovr"):
        tifffile.imwrite(tmp_path / f"a.tif.{suffix}", BINARY)
    (tmp_path / "a.tif.aux.xml").write_text("<PAMDataset/>")
    assert np.array_equal(read(tmp_path)[1], [LEVELS])
    assert not caplog.text


def test_slices_with_one_label_count():
    stack = np.zeros((6, 16, 24), np.uint8)
    stack[2] = BINARY
    stack[5] = 1
    for source in (stack, list(stack)):
        assert np.array_equal(read(source)[1], stack)
        [window] = LabelExamples(source).windows()
        require_texture(window.image, window.known)


def test_unusable_pixels_have_no_label(tmp_path):
    hole = LEVELS == 2
    Image.fromarray(np.dstack([LEVELS, np.uint8(255) * ~hole])).save(tmp_path / "a.png")
    noise = np.where(hole, np.arange(hole.size).reshape(hole.shape), LEVELS)
    voids = (tmp_path / "a.png", np.where(hole, np.nan, LEVELS), np.ma.masked_array(LEVELS, hole))
    for arguments in (*([source] for source in voids), [noise, hole]):
        legend, levels = read(*arguments)
        assert legend.levels == 2
        assert np.array_equal(levels[0], LEVELS)


@pytest.mark.parametrize("image", [indexed(LEVELS), Image.fromarray(LEVELS)])
def test_a_value_that_is_shown_transparent_is_a_label(image, tmp_path):
    image.save(tmp_path / "a.png", transparency=0)
    legend, levels = read(tmp_path / "a.png")
    assert legend.labels.tolist() == [0, 1, 2]
    assert np.array_equal(levels[0], LEVELS)


def test_nothing_under_exclude_reaches_the_examples():
    hole = np.eye(16, 24, dtype=bool)
    first, second = (LabelExamples(np.where(hole, junk, LEVELS), hole) for junk in (1, 77))
    torch.testing.assert_close(first.legend.state_dict(), second.legend.state_dict())
    torch.testing.assert_close(first.beyond_windows(), second.beyond_windows())
    assert torch.equal(first.windows()[0].image, second.windows()[0].image)


def test_a_stack_takes_a_mask_for_each_slice(tmp_path):
    holes = STACK == 2
    tifffile.imwrite(tmp_path / "holes.tif", holes.astype(np.uint8))
    np.save(tmp_path / "holes.npy", holes)
    for exclude in (holes, list(holes), *tmp_path.iterdir()):
        legend, levels = read(STACK, exclude)
        assert legend.levels == 2
        assert np.array_equal(levels, STACK)
    with pytest.raises(InputError, match="2 masks"):
        read(STACK, holes[:2])


def test_planes():
    planes = {"yz": LEVELS, "xy": list(STACK), "xz": LEVELS.T}
    examples = LabelExamples(planes, {"yz": np.eye(16, 24, dtype=bool)})
    assert {key: len(x) for key, x in examples.by_plane.items()} == {"xy": 5, "xz": 1, "yz": 1}
    assert examples.by_plane["yz"][0].unique().tolist() == [0, 1, 2, 3]
    assert len(examples.windows()) == 7


def test_a_rare_label_may_be_missing():
    rare = [BINARY.copy(), BINARY.copy(), BINARY]
    rare[0][0, :5] = 7
    rare[1][0, :5] = 9
    assert read(rare)[0].labels.tolist() == [0, 1, 7, 9]


def test_indices_count_whatever_their_palettes():
    legend, levels = read([indexed(LEVELS), indexed(LEVELS, COLORS // 2), LEVELS])
    assert (levels == LEVELS).all()
    assert np.array_equal(legend.palette[:, :3], COLORS)


def test_colors_count_if_a_slice_stores_them():
    legend, levels = read([indexed(2 - LEVELS, ORDERED[::-1]), ORDERED[LEVELS]])
    assert (levels == LEVELS).all()
    assert np.array_equal(legend.own_samples(), ORDERED)


SPARSE = (blocks(32) == 0).astype(np.uint8)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([BINARY, BINARY * 255], "image 0 has the labels 0, 1, but image 1 has 0, 255"),
        ([SPARSE, SPARSE * 255], "labels differ"),
        ([indexed(LEVELS), indexed(2 - LEVELS, COLORS[::-1])], "save it as RGB"),
        ([BINARY, np.stack([BINARY] * 2)], "image 1 has shape"),
        ({"xy": BINARY, "xz": BINARY, "yz": BINARY + 1}, "labels differ.*plane yz"),
        ({"xy": BINARY, "xz": BINARY}, "each of 'xy', 'xz' and 'yz'"),
        ({"xy": BINARY, "xz": BINARY, "yz": []}, "No slice of the plane yz"),
        (blocks(17), "17 distinct values.*merge"),
        ([BINARY, blocks(200)], "image 1 has 200 distinct values.*photograph"),
        (BINARY * 0, "only the label 0"),
        (BINARY[:5], "at least 8x8"),
        (np.moveaxis(STACK[:3], 0, -1), "If the bands are slices"),
        (BINARY.astype(complex), "complex"),
        (np.eye(2)[BINARY], "two channels"),
        (BINARY[0], "shape"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        LabelExamples(source)


def test_a_blurred_copy_is_refused_with_its_likely_cause(tmp_path):
    image = Image.fromarray(np.kron(BINARY, np.full((11, 11), 255, np.uint8)))
    image.save(tmp_path / "a.jpg", quality=90)
    with pytest.raises(InputError, match="JPEG compression"):
        read(tmp_path / "a.jpg")
    with pytest.raises(InputError, match="anti-aliasing"):
        read(image.resize((250, 170), Image.Resampling.BILINEAR))


def test_pickled_and_damaged_files_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    np.save(tmp_path / "cut.npy", STACK)
    tifffile.imwrite(tmp_path / "cut.tif", LEVELS)
    for path in tmp_path.glob("cut.*"):
        path.write_bytes(path.read_bytes()[:-200])
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="Cannot read"):
            read(path)


def test_memory_is_bounded(monkeypatch, caplog):
    monkeypatch.setattr(slices, "_MOST_PIXELS", 16 * 12**2)
    stack = blocks(shape=(48, 20, 20))
    for source in (stack, list(stack)):
        assert np.array_equal(read(source)[1], stack[1::3, 4:16, 4:16])
    assert "16 evenly spaced slices" in caplog.text
    assert read(blocks(shape=(90, 90)))[1].shape == (1, 48, 48)
    assert "a crop of 48x48" in caplog.text
