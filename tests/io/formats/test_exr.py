"""OpenEXR files: light beyond white, channels, attributes and render passes."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import torch

import texmgrf
from tests.io.helpers import HOLE, NOISE

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")


@pytest.mark.parametrize("exposure", [1, 50])
def test_an_exr_keeps_its_light_channels_and_attributes(exposure, fill, gravel):
    exr = pytest.importorskip("OpenEXR")
    light = (exposure * gravel[0, :32, :40].numpy()).astype(np.float16)
    light[:2, :2] = 900
    planes = {"R": light, "G": light / 2, "B": light / 4, "Z": NOISE[..., 0].astype(np.float32)}
    exr.File({"owner": "me"}, dict(planes)).write("a.exr")
    assert "will not keep" not in fill("a.exr", "a.exr")
    file = exr.File("a.exr", separate_channels=True)
    assert file.header()["owner"] == "me"
    for name, plane in planes.items():
        found = file.channels()[name].pixels
        assert found.dtype == plane.dtype
        assert np.array_equal(found[~HOLE], plane[~HOLE])
        assert np.median(found[HOLE]) == pytest.approx(np.median(plane), rel=0.4)
    assert "cannot hold float16" in fill("a.exr", "b.png", fails=True)


def test_highlights_survive_reading_denoising_and_writing(weave, restorer):
    pytest.importorskip("OpenEXR")
    light = weave[:, :32, :32].repeat(3, 1, 1)
    light[:, :2, :2] = 12
    Path("a.hdr").write_bytes(
        imagecodecs.rgbe_encode(light.permute(1, 2, 0).numpy().copy(), header=True)
    )
    texmgrf.write_image(texmgrf.denoise(texmgrf.read_image("a.hdr"), restorer, 0.01), "b.exr")
    torch.testing.assert_close(texmgrf.read_image("b.exr"), light[:1], atol=0.06, rtol=0)


def test_a_renders_main_pass_is_the_one_that_is_read():
    exr = pytest.importorskip("OpenEXR")
    plane = np.ones((4, 4), np.float32)
    passes = {
        f"View.{name}.{c}": plane * v for name, v in [("AO", 1), ("Combined", 9)] for c in "RGB"
    }
    exr.File({}, passes).write("a.exr")
    assert (texmgrf.read_image("a.exr") == 9).all()
