"""OpenEXR files: light beyond white, channels, attributes and render passes."""

import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import OpenImageIO
import pytest
import torch

import texmgrf
from tests.io.helpers import HOLE, NOISE, whiten
from texmgrf.io.reading import read_picture

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")


def spec_of(types, height=32, width=40):
    spec = OpenImageIO.ImageSpec(width, height, len(types), "float")
    spec.channelnames = tuple(types)
    spec.channelformats = tuple(map(OpenImageIO.TypeDesc, types.values()))
    return spec


def write_exr(spec, planes):
    file = OpenImageIO.ImageOutput.create("exr")
    assert file.open("a.exr", spec)
    assert file.write_image(np.dstack(planes).astype(np.float32))
    file.close()


@pytest.mark.parametrize("exposure", [1, 50])
def test_an_exr_keeps_its_light_channels_and_attributes(exposure, fill, gravel):
    light = (exposure * gravel[0, :32, :40].numpy()).astype(np.float16)
    light[:2, :2] = 900
    planes = [light, light / 2, light / 4, NOISE[..., 0].astype(np.float32)]
    spec = spec_of({"R": "half", "G": "half", "B": "half", "Z": "float"})
    spec["artist"] = "me"
    spec.x = 5
    write_exr(spec, planes)
    fill("a.exr", "b.exr")
    result = OpenImageIO.ImageBuf("b.exr")
    assert (result.nativespec()["artist"], result.spec().x) == ("me", 5)
    assert result.nativespec().channelformats == spec.channelformats
    for found, plane in zip(np.moveaxis(result.get_pixels(), 2, 0), planes, strict=True):
        assert np.array_equal(found[~HOLE], plane[~HOLE])
        assert np.median(found[HOLE]) == pytest.approx(np.median(plane), rel=0.4)
    assert "cannot hold float16" in fill("a.exr", "b.png", fails=True)


def test_highlights_survive_reading_denoising_and_writing(weave, restorer):
    light = weave[:, :32, :32].repeat(3, 1, 1)
    light[:, :2, :2] = 12
    Path("a.hdr").write_bytes(
        imagecodecs.rgbe_encode(light.permute(1, 2, 0).numpy().copy(), header=True)
    )
    texmgrf.write_image(texmgrf.denoise(texmgrf.read_image("a.hdr"), restorer, 0.01), "b.exr")
    torch.testing.assert_close(texmgrf.read_image("b.exr"), light[:1], atol=0.06, rtol=0)


def test_a_renders_main_pass_is_the_one_that_is_read():
    names = [f"View.{name}.{channel}" for name in ("AO", "Combined") for channel in "RGB"]
    write_exr(spec_of(dict.fromkeys(names, "float")), [np.full((32, 40, 3), x) for x in (1, 9)])
    assert (texmgrf.read_image("a.exr") == 9).all()


def test_further_parts_are_pages(caplog):
    file = OpenImageIO.ImageOutput.create("exr")
    specs = (spec_of({"Y": "float"}), spec_of({"Y": "float"}))
    assert file.open("a.exr", specs)
    file.write_image(np.zeros((32, 40, 1), np.float32))
    assert file.open("a.exr", specs[1], "AppendSubimage")
    file.write_image(np.ones((32, 40, 1), np.float32))
    file.close()
    assert not texmgrf.read_image("a.exr").any()
    assert "2 pages" in caplog.text
    assert texmgrf.read_image("a.exr", page=1).all()


def test_the_numbers_of_objects_stay_exact():
    numbers = NOISE[..., 0].astype(np.uint32) * 64
    write_exr(spec_of({"Y": "half", "id": "uint"}), [HOLE, numbers / (2**32 - 1)])
    whiten("a.exr", "b.exr")
    assert np.array_equal(read_picture("b.exr").spare["id"], numbers)


def test_the_time_of_writing_is_not_stored():
    texmgrf.write_image(torch.ones(1, 4, 4), "a.exr")
    assert not OpenImageIO.ImageBuf("a.exr").nativespec().get_string_attribute("DateTime")


def test_a_deep_exr_is_refused():
    spec = spec_of({"Z": "float"}, 2, 2)
    spec.deep = True
    assert OpenImageIO.ImageBuf(spec).write("a.exr")
    with pytest.raises(texmgrf.InputError, match="deep OpenEXR"):
        texmgrf.read_image("a.exr")


@pytest.mark.slow
def test_a_command_on_an_exr_ends_quietly(gravel):
    texmgrf.write_image(gravel[:, :32, :40], "a.exr")
    command = [sys.executable, "-m", "texmgrf", "tile", "image=a.exr", "output=b.exr"]
    assert (
        "leaked" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr
    )
