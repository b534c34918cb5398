"""Arrays, tensors and PIL images as the package's tensors."""

import numpy as np
import pytest
import torch
from PIL import Image

import texmgrf
from tests.io.helpers import DEEP, PIXELS
from texmgrf.io.convert import as_batch
from texmgrf.io.examples import as_example


def test_arrays_tensors_and_pil_images_convert_alike():
    color = (DEEP >> 8).astype(np.uint8)
    expected = torch.from_numpy(color).permute(2, 0, 1)[None] / 255
    tensor = torch.from_numpy(color).permute(2, 0, 1)
    for given_as in (color, color / 255, Image.fromarray(color), tensor, tensor.long()):
        torch.testing.assert_close(as_batch(given_as)[0], expected)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (torch.full((1, 9, 9), torch.nan), "NaN"),
        (torch.linspace(0, 255, 81).view(1, 9, 9), "divide"),
        (torch.zeros(9, 9, 3), "channels"),
        (torch.zeros(1, 0, 9), "shape"),
        (torch.zeros(1).expand(1, 20000, 20000), "pixels"),
        ([[0.5]], "list"),
    ],
)
def test_bad_images_are_refused(image, message):
    with pytest.raises(texmgrf.InputError, match=message):
        texmgrf.fit(image)


def test_transparent_pixels_are_unknown():
    alpha = np.where(PIXELS > 99, 255, 0).astype(np.uint8)
    _, known = as_example(Image.fromarray(np.dstack([PIXELS, alpha])))
    np.testing.assert_array_equal(known, PIXELS > 99)
