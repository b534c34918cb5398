"""The comparison of labels with their source, and its sections of the report."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from texmgrf.labels.report.comparison import LabelComparison
from texmgrf.labels.report.sections import label_errors, label_sections

COLORS = torch.tensor([[0.0, 0.0, 0.0], [1.0, 0.5, 0.0]])
NAMES = ["<7>", "255"]


def blobs(shape, blur):
    noise = np.random.default_rng(0).normal(size=shape)
    return torch.from_numpy(ndimage.gaussian_filter(noise, blur) > 0).byte()


def all_cuts(volume):
    return {plane: volume.unbind(axis) for axis, plane in enumerate(["xy", "xz", "yz"])}


def test_a_volume_matches_its_own_cuts_and_no_turn_of_it_does():
    volume = blobs((12, 14, 16), (0.5, 1.5, 4))
    assert set(label_errors(all_cuts(volume), volume, 2).values()) == {0}
    errors = label_errors(all_cuts(volume), volume.permute(2, 1, 0), 2)
    assert errors.pop("fraction_error") == 0
    assert list(errors) == ["two_point_error", "lineal_path_error", "connectivity_error"]
    assert min(errors.values()) > 0.03


@pytest.mark.parametrize(("axis", "direction"), list(enumerate("zyx")))
def test_each_direction_has_its_own_name(axis, direction):
    rods = blobs((1, 8, 8), 0).expand(8, 8, 8).movedim(0, axis)
    for name, pair in LabelComparison.of(all_cuts(rods), rods, 2).by_direction.items():
        assert (np.ptp(pair.source.lineal_path[1]) < 1e-9) == (name == direction)


def test_an_image_keeps_its_directions_apart_and_a_volume_pools_them():
    image = blobs((16, 16), (0.5, 4))
    assert label_errors({"any": [image]}, image.T, 2)["two_point_error"] > 0.05
    assert label_errors({"any": [image]}, image.T[None], 2)["two_point_error"] == 0


def test_an_image_is_compared_with_the_plane_xy_alone():
    image = blobs((16, 16), 1)
    by_plane = {"xy": [image], "xz": [image * 0], "yz": [image * 0]}
    assert set(label_errors(by_plane, image, 2).values()) == {0}


def test_the_errors_of_opposite_images():
    image = torch.zeros(6, 6, dtype=torch.uint8)
    assert list(label_errors({"any": [image]}, image + 1, 2).values()) == [1, 2, 2, 2]


def test_an_unknown_margin_changes_no_error():
    image = blobs((16, 16), 1)
    framed = torch.nn.functional.pad(image, (3, 1, 0, 5), value=2)
    assert set(label_errors({"any": [framed]}, image, 2).values()) == {0}


@settings(max_examples=25, deadline=None)
@given(st.lists(st.integers(1, 9), min_size=2, max_size=3), st.integers(1, 9), st.booleans())
def test_any_size_gives_finite_errors_and_sound_html(shape, known_side, is_isotropic):
    source = torch.full((9, 9), 2, dtype=torch.uint8)
    source[:known_side, :known_side] = blobs((known_side, known_side), 1)
    by_plane = {plane: [source] for plane in (["any"] if is_isotropic else ["xy", "xz", "yz"])}
    result = blobs(shape, 1)
    assert all(map(math.isfinite, label_errors(by_plane, result, 2).values()))
    sections = label_sections(by_plane, result, COLORS, NAMES)
    page = ElementTree.fromstring(f"<body>{''.join(sections.values())}</body>")
    assert not any("nan" in line.get("points") for line in page.iter("polyline"))
    pictures = len(by_plane) + 3 if len(shape) == 3 else 2
    assert len(list(page.iter("image"))) == pictures


def test_each_of_16_labels_has_a_chart_with_a_dashed_source_and_a_solid_result():
    image = torch.arange(256).view(16, 16).byte() % 16
    sections = label_sections({"any": [image]}, image, torch.rand(16, 3), list("abcdefghijklmnop"))
    page = ElementTree.fromstring(f"<body>{sections['Lineal path']}</body>")
    charts = page.findall("figure/svg")
    assert len(charts) == 16
    _, *lines = charts[0].iter("polyline")
    assert ["stroke-dasharray" in line.attrib for line in lines] == [True, False] * 2


@pytest.mark.parametrize(("width", "last_lag"), [(1, 8), (64, 64)])
def test_a_chart_ends_soon_after_its_curves_level_off(width, last_lag):
    stripes = (torch.arange(128) // width % 2).byte().expand(128, 128)
    html = label_sections({"any": [stripes]}, stripes, COLORS, NAMES)["Lineal path"]
    assert html.count(f">{last_lag}</text>") == 2


def test_the_sections_take_measures_that_were_made_before(monkeypatch):
    image = blobs((8, 8), 1)
    arguments = ({"any": [image]}, image, COLORS, NAMES)
    wanted = label_sections(*arguments)
    comparison = LabelComparison.of({"any": [image]}, image, 2)
    monkeypatch.delattr(LabelComparison, "of")
    assert label_sections(*arguments, comparison=comparison) == wanted
