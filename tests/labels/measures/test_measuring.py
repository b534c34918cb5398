"""What `measure_labels` takes, and how its figures are named."""

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

from texmgrf import InputError, measure_labels
from texmgrf.labels.measures.listing import figures_of

LAYERS = np.repeat(np.array([255, 0, 0, 0, 7, 7], np.uint8), 35).reshape(6, 5, 7)


def test_a_stack_s_own_voxel_size_counts_unless_another_is_given(tmp_path):
    path = tmp_path / "scan.tif"
    metadata = {"axes": "ZYX", "unit": "nm", "spacing": 10}
    tifffile.imwrite(path, LAYERS, imagej=True, resolution=(0.5, 0.25), metadata=metadata)
    found = measure_labels(path)
    assert (found["voxel_size"], found["unit"]) == ((10, 4, 2), "nm")
    assert found == measure_labels(torch.from_numpy(LAYERS), np.array([10, 4, 2]), "nm")
    assert found["interface_area"][255, 0] == pytest.approx(1 / 60)
    assert found["interface_area"][7, 255] == 0
    assert measure_labels(path, 1, "mm")["specific_surface"][0] == pytest.approx(2 / 6)


def test_colors_are_numbered_and_grays_are_their_own_labels():
    image = LAYERS[:, 0]
    colors = np.stack([255 - image, image, image], -1)
    assert measure_labels(Image.fromarray(colors))["fraction"] == {0: 1 / 6, 1: 1 / 3, 2: 1 / 2}
    assert list(measure_labels(Image.fromarray(image).convert("RGB"))["fraction"]) == [0, 7, 255]
    as_read = torch.from_numpy(colors / 255).permute(2, 0, 1)
    assert measure_labels(as_read) == measure_labels(Image.fromarray(colors))


def test_each_figure_has_a_name_of_its_own():
    figures = list(figures_of(measure_labels(LAYERS)))
    by_name = {figure.name: figure.finite_value for figure in figures}
    assert len(by_name) == len(figures) == 3 * 12 + 3 + 1
    assert by_name["diffusivity_7_x"] == pytest.approx(1 / 3)
    assert by_name["tortuosity_7_z"] is None


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ((np.arange(36).reshape(6, 6),), "segment it"),
        ((np.zeros(6),), r"give \(H, W\)"),
        ((np.zeros((6, 6, 3)),), "channels"),
        ((np.full((6, 6), np.nan),), "void everywhere"),
        ((LAYERS, (1, 2)), "depth, height and width"),
        ((LAYERS, 0), "above 0"),
        ((LAYERS, "2um"), "voxel_size"),
        ((LAYERS, None, "um"), "give that too"),
    ],
)
def test_a_mistake_is_refused(arguments, hint):
    with pytest.raises(InputError, match=hint):
        measure_labels(*arguments)
