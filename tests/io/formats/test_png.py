"""A PNG file's text and gamma."""

import struct

import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from tests.io.helpers import flat_with_hole

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_pngs_text_and_gamma_stay(dtype, fill):
    info = PngImagePlugin.PngInfo()
    info.add(b"gAMA", struct.pack(">I", 100_000))
    info.add_text("Title", "Stra\u00dfe \u77f3")
    Image.fromarray(flat_with_hole(99, dtype)).save("a.png", pnginfo=info)
    fill("a.png", "b.png")
    with Image.open("b.png") as image:
        assert (image.info["gamma"], image.text) == (1, {"Title": "Stra\u00dfe \u77f3"})
        assert (np.array(image) == 99).all()
