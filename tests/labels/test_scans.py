"""A scan is learned on three planes, no phase is lost, and planes must agree."""

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import texmgrf
from benchmarks.materials import sintered_grains
from tests.labels.helpers import BRIEF, blobs, changes, fit, fractions
from texmgrf.labels.fields import LabelFields
from texmgrf.labels.files import slices
from texmgrf.labels.files.slices import LabelExamples

SCAN = blobs(size=(32, 40, 48), blur=(0.8, 2, 5)).byte()


def planes_of(scan, step=4):
    cuts = [list(scan.movedim(axis, 0)[::step]) for axis in range(3)]
    return dict(zip(["xy", "xz", "yz"], cuts, strict=True))


def test_a_deep_stack_or_folder_is_cut_on_three_planes(tmp_path):
    for index, plane in enumerate(SCAN.numpy()):
        Image.fromarray(plane).save(tmp_path / f"slice{index}.png")
    for source in (SCAN, tmp_path, {"scan": list(SCAN)}):
        examples = LabelExamples(source)
        assert torch.equal(examples.scan, SCAN)
        for axis, plane in enumerate(["xy", "xz", "yz"]):
            assert torch.equal(torch.stack(examples.by_plane[plane]), SCAN.movedim(axis, 0))


def test_a_list_a_thin_stack_and_unrelated_slices_are_no_scan(caplog):
    for source in (list(SCAN), [SCAN], SCAN[:31]):
        assert list(LabelExamples(source).by_plane) == ["any"]
    assert not caplog.text
    unrelated = torch.stack([blobs(size=(48, 48), seed=seed) for seed in range(32)])
    assert LabelExamples(unrelated).scan is None
    assert "unrelated" in caplog.text
    assert LabelExamples({"scan": unrelated[:8]}).scan.shape == (8, 48, 48)
    with pytest.raises(texmgrf.InputError, match="at least 8"):
        LabelExamples({"scan": list(SCAN[:7])})


def test_a_scan_keeps_its_spacing_and_its_voids(tmp_path):
    path = tmp_path / "scan.tif"
    metadata = {"axes": "ZYX", "spacing": 3.0, "unit": "um"}
    tifffile.imwrite(path, SCAN.numpy(), imagej=True, resolution=(2, 2), metadata=metadata)
    hole = np.zeros((40, 48), bool)
    hole[:4] = True
    examples = LabelExamples(path, hole)
    assert examples.legend.voxel_size == [3, 0.5, 0.5]
    assert (examples.scan[:, :4] == 2).all()
    assert len(examples.by_plane["xz"]) == 36


@pytest.mark.parametrize("form", [list, torch.clone], ids=["slices", "scan"])
def test_a_rare_phase_between_the_kept_slices_is_not_lost(form, monkeypatch):
    monkeypatch.setattr(slices, "_MOST_PIXELS", 16 * 24**2)
    stack = blobs(size=(80, 40, 40))
    stack[4:6, :3, 36:] = 2
    examples = LabelExamples(form(stack))
    torch.testing.assert_close(examples.fractions, fractions(stack, 3))
    for kept in examples.by_plane.values():
        assert len(kept) <= 18
        assert any((levels == 2).any() for levels in kept)


@pytest.mark.parametrize("plane", ["xy", "xz", "yz"])
def test_a_plane_that_is_turned_or_inverted_is_refused(plane):
    planes = planes_of(SCAN)
    LabelExamples(planes)
    with pytest.raises(texmgrf.InputError, match=f"contradict.*columns of {plane}"):
        LabelExamples(planes | {plane: [x.T for x in planes[plane]]})
    with pytest.raises(texmgrf.InputError, match=r"contradict.*fills"):
        LabelExamples(planes | {plane: [1 - x for x in planes[plane]]})


def test_single_slices_of_one_volume_do_not_contradict_each_other():
    scan = blobs(size=(48, 48, 48), blur=(1, 2, 4))
    for place in range(0, 48, 4):
        LabelExamples({"xy": scan[place], "xz": scan[:, place], "yz": scan[:, :, place]})


def test_a_scans_cubes_are_saved(tmp_path):
    model = fit(blobs(size=(48, 48, 48)), *BRIEF, "selectors.label_pairs.rounds=0")
    texmgrf.save(model, tmp_path / "model")
    loaded = texmgrf.load(tmp_path / "model")
    assert loaded.require(LabelFields).is_scan
    assert len(loaded.require(LabelFields).cubes) == 1
    known = torch.full((12, 12, 12), -1)
    known[:3] = 1
    made = [texmgrf.synthesize_labels(x, tileable=True, known=known) for x in (model, loaded)]
    assert torch.equal(*made)


@pytest.mark.slow
@pytest.mark.parametrize("size", [(64, 64, 64), (32, 128, 128)], ids=str)
def test_a_scan_keeps_its_directions(size):
    scan = blobs(size=size, blur=(1, 3, 5))
    made = texmgrf.synthesize_labels(fit(scan), (48, 48, 48), True)
    for axis in range(3):
        assert changes(made, axis) == pytest.approx(changes(scan, axis), rel=0.12)


@pytest.mark.slow
def test_round_grains_from_a_scan_conduct_nearly_as_it_does():
    scan = sintered_grains(128, 0.14, 9, seed=1)
    model = fit(scan)
    made = [texmgrf.synthesize_labels(model, (80, 80, 80), True, seed) for seed in range(3)]
    real, *ours = (np.mean(texmgrf.measure_labels(x)["diffusivity"][1]) for x in (scan, *made))
    assert 0.65 < np.mean(ours) / real < 1.2
