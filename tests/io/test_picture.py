"""A picture keeps the scale of its samples."""

import numpy as np
import pytest
import tifffile

from tests.io.helpers import DEEP
from texmgrf.io.reading import read_picture


@pytest.mark.parametrize("most", [200, 4000])
@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.uint32, np.uint16])
def test_pixels_are_written_on_the_scale_they_were_read(tmp_path, dtype, most):
    samples = (DEEP[..., 0] % most).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", samples)
    picture = read_picture(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.with_pixels(picture.image("a")).samples[..., 0], samples)
