"""`texmgrf restore` enlarges and deblurs files."""

import numpy as np
import pytest
from PIL import Image
from torch.nn import functional as fn

import texmgrf
from tests.cli.helpers import refusal
from texmgrf.cli import main
from texmgrf.ops.smoothing import blurred

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.fixture
def truth(weave, restorer):
    texmgrf.save(restorer, "m")
    return weave[:, 96:120, :24]


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_an_enlarged_file_keeps_its_physical_size_and_ignores_what_is_clear(truth, suffix):
    small = (255 * fn.avg_pool2d(truth, 2)[0]).round().byte().numpy()
    pixels = np.dstack([small, np.full_like(small, 255)])
    pixels[4:6, 4:6] = 0
    Image.fromarray(pixels).save(f"small.{suffix}", dpi=(254, 254))
    main(["restore", f"image=small.{suffix}", "model=m", "scale=2", f"output=large.{suffix}"])
    assert (texmgrf.read_image(f"large.{suffix}") - truth).std() < 0.04
    with Image.open(f"large.{suffix}") as large:
        assert large.info["dpi"] == pytest.approx((508, 508))
        assert (np.array(large)[..., 1] == 0).sum() == 16


def test_a_blur_is_undone(truth, capsys):
    soft = blurred(truth, 1.5)
    texmgrf.write_image(soft, "soft.png")
    assert "blur=2" in refusal(capsys, "restore", "image=soft.png", "model=m")
    main(["restore", "image=soft.png", "model=m", "blur=1.5"])
    assert (texmgrf.read_image("restored.png") - truth).std() < 0.4 * (soft - truth).std()
