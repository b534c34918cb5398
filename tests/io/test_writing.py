"""Writing image files, and refusing a format that cannot hold the picture."""

import numpy as np
import pytest
import torch

import texmgrf
from tests.io.helpers import PIXELS
from texmgrf.io.picture import Picture
from texmgrf.io.writing import write_picture


@pytest.mark.parametrize(
    ("name", "bits"), [("a.png", 8), ("a.png", 16), ("a.tif", 16), ("a.tif", 32)]
)
@pytest.mark.parametrize("channels", [1, 3])
def test_written_images_read_back(tmp_path, name, bits, channels):
    image = torch.rand(channels, 5, 7)
    texmgrf.write_image(image, tmp_path / "new" / name, bits=bits)
    found = texmgrf.read_image(tmp_path / "new" / name)
    torch.testing.assert_close(found, image, rtol=0, atol=0.51 / (2**bits - 1))


@pytest.mark.parametrize(
    ("picture", "name", "reason"),
    [
        (Picture(PIXELS[..., None], np.full_like(PIXELS, 200)), "a.bmp", "lose transparency"),
        (Picture(np.zeros((1, 16_384, 1), np.uint8)), "a.webp", "too long"),
    ],
)
def test_a_format_that_cannot_hold_the_picture_is_refused(tmp_path, picture, name, reason):
    with pytest.raises(texmgrf.InputError, match=reason):
        write_picture(picture, tmp_path / name)
