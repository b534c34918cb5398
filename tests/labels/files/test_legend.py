"""A legend gives back the source's own labels and colors, and reads given points."""

import numpy as np
import pytest
import tifffile
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import texmgrf
from tests.labels.files.helpers import COLORS, blocks, indexed, read
from texmgrf import InputError
from texmgrf.labels.files.matching import given_levels
from texmgrf.labels.legend import Legend
from texmgrf.support.storage import read_object, write_object

LEVELS = blocks()
NUMBERS = st.integers(-3, 300) | st.integers(0, 70_000) | st.integers(-(2**62), 2**62)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(NUMBERS, min_size=2, max_size=16))
def test_any_integers_come_back(values):
    source = np.array(sorted(values))[blocks(len(values))]
    legend, levels = read(source)
    levels = torch.from_numpy(levels[0])
    assert np.array_equal(legend.labels_of(levels), source)
    assert torch.equal(legend.nearest(legend.decode(levels)), levels.long())
    shown = legend.shown(torch.arange(legend.levels)[None])[:, 0].T
    assert torch.pdist(shown, torch.inf).min() >= 0.1


@pytest.mark.parametrize(
    "image",
    [
        Image.fromarray(LEVELS),
        Image.fromarray(LEVELS.astype(np.uint16)),
        Image.fromarray(LEVELS > 0),
        Image.fromarray(COLORS[LEVELS]),
        Image.fromarray(LEVELS * 100).convert("RGB"),
        indexed(LEVELS),
    ],
)
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_colors_are_those_of_read_image(image, suffix, tmp_path):
    path = tmp_path / f"source.{suffix}"
    image.save(path)
    legend, levels = read(path)
    assert torch.equal(legend.decode(torch.from_numpy(levels[0])), texmgrf.read_image(path))
    assert np.array_equal(given_levels(path, legend), levels[0])


def test_two_indices_of_one_color_stay_apart_through_a_file(tmp_path):
    legend, levels = read(indexed(LEVELS, [[255] * 3, [255] * 3, [254] * 3]))
    texmgrf.write_image(legend.decode(torch.from_numpy(levels[0])), tmp_path / "a.png")
    assert np.array_equal(legend.nearest(texmgrf.read_image(tmp_path / "a.png")), LEVELS)


@pytest.mark.parametrize("source", [indexed(LEVELS), LEVELS / 3, COLORS[LEVELS]])
def test_it_is_stored_whole(source, tmp_path):
    legend, _ = read(source)
    write_object(legend, tmp_path / "legend")
    loaded = read_object(tmp_path / "legend", Legend)
    torch.testing.assert_close(loaded.state_dict(), legend.state_dict())
    assert np.array_equal(loaded.own_samples(), legend.own_samples())


def test_free_sites_in_each_form(tmp_path):
    legend, _ = read(LEVELS * 5)
    volume = blocks(4, shape=(3, 9, 3))
    points = np.array([0, 5, 10, -1])[volume]
    np.save(tmp_path / "a.npy", points)
    options = {"photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "nan.tif", np.where(points < 0, np.nan, points), **options)
    no_data = [(42113, "s", 0, "255")]
    tifffile.imwrite(tmp_path / "gap.tif", points.astype(np.uint8), extratags=no_data, **options)
    files = [tmp_path / name for name in ("a.npy", "nan.tif")]
    for source in (
        points,
        torch.tensor(points),
        np.ma.masked_less(points - 9 * (points < 0), 0),
        *files,
        tmp_path / "gap.tif",
    ):
        assert np.array_equal(given_levels(source, legend), volume)
    assert np.array_equal(given_levels(points.astype(np.uint8), legend, free=255), volume)


def test_all_slices_of_given_points_are_matched_in_one_way(tmp_path):
    legend, _ = read(indexed(blocks(2), [[255] * 3, [0] * 3]))
    levels = np.stack([blocks(2), np.ones_like(LEVELS)])  # the second is all 0, which is an index
    tifffile.imwrite(tmp_path / "a.tif", 255 * (1 - levels))
    assert np.array_equal(given_levels(tmp_path / "a.tif", legend), levels)
    assert given_levels(Image.new("RGB", (2, 1)), legend).tolist() == [[1, 1]]


def test_an_array_of_points_with_channels_is_refused_and_a_thin_volume_is_not():
    legend, _ = read(LEVELS)
    with pytest.raises(InputError, match="an image with channels or a narrow volume"):
        given_levels(np.dstack([LEVELS] * 3), legend)
    assert np.array_equal(given_levels(np.stack([LEVELS] * 3), legend), [LEVELS] * 3)


def test_painted_points_are_matched_by_color():
    legend, _ = read(indexed(LEVELS))
    points = blocks(4)
    layer = np.vstack([np.c_[COLORS, [255] * 3], [0] * 4]).astype(np.uint8)[points]
    assert np.array_equal(given_levels(Image.fromarray(layer), legend), points)


def test_indexed_points_are_matched_by_index_unless_their_palette_was_reordered():
    legend, _ = read(indexed(LEVELS))
    assert np.array_equal(given_levels(indexed(LEVELS, COLORS // 2), legend), LEVELS)
    with pytest.raises(InputError, match="save it as RGB"):
        given_levels(indexed(2 - LEVELS, COLORS[::-1]), legend)


def test_a_transparent_entry_marks_free_sites_unless_it_is_a_label(tmp_path):
    path = tmp_path / "a.png"
    indexed(LEVELS).save(path, transparency=2)
    assert np.array_equal(given_levels(path, read(blocks(2))[0]), LEVELS)
    legend, _ = read(LEVELS)
    with pytest.raises(InputError, match="free=2"):
        given_levels(path, legend)
    assert np.array_equal(given_levels(path, legend, free=255), LEVELS)
    assert np.array_equal(given_levels(path, legend, free=2), LEVELS + (LEVELS == 2))


def test_an_unknown_label_is_named_with_its_place():
    legend, _ = read(LEVELS)
    points = torch.full((4, 5, 6), -1)
    points[1, 2, 3] = 7
    with pytest.raises(InputError, match=r"known has the label 7 at \(1, 2, 3\).* are 0, 1, 2;"):
        given_levels(points, legend)


def test_minus_one_is_a_label_only_beside_another_mark_of_freedom():
    legend, _ = read(2 * blocks(2).astype(int) - 1)
    assert given_levels(torch.tensor([[-1, 1, torch.nan]]), legend).tolist() == [[0, 1, 2]]
    points = torch.tensor([[-1, 1]])
    assert given_levels(points, legend, free=0).tolist() == [[0, 1]]
    assert given_levels(points, legend, free=-1).tolist() == [[2, 1]]
    with pytest.raises(InputError, match="free=-1"):
        given_levels(points, legend)
