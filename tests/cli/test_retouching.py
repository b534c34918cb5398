"""A command never replaces an input with a file that holds less, or by accident."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.io.helpers import flat_with_hole

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")


def test_replacing_the_input_is_refused_where_something_would_be_lost(fill):
    image = Image.fromarray(flat_with_hole((90, 60, 30)))
    image.save("a.jpg")
    image.convert("CMYK").save("a.tif")
    image.save("a.png", save_all=True, append_images=[image.rotate(5)])
    for name, loss in [("a.jpg", "lossy"), ("a.tif", "CMYK"), ("a.png", "other frames")]:
        before = Path(name).read_bytes()
        assert loss in fill(name, f"./{name}", fails=True)
        assert Path(name).read_bytes() == before
    assert "replace an input" in fill("a.jpg", "mask.png", fails=True)


def test_no_input_is_replaced_by_accident(fill):
    tifffile.imwrite(
        "stack.tif",
        np.stack([flat_with_hole(99)] * 5),
        imagej=True,
        truncate=True,
        metadata={"axes": "ZYX"},
    )
    assert "other slices" in fill("stack.tif", "stack.tif", fails=True)
    assert "output is empty" in fill("stack.tif", "", fails=True)
    Path("in/in").mkdir(parents=True)
    for name, tone in [("in/a.png", 50), ("in/in/a.png", 99)]:
        Image.fromarray(flat_with_hole(tone)).save(name)
    assert "would replace an input" in fill("in", ".")
    assert np.array_equal(Image.open("in/a.png"), flat_with_hole(50))
