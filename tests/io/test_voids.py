"""A TIFF's declared voids count whatever its type, and a fill removes just those that it covers."""

import numpy as np
import pytest
import tifffile
import torch

from tests.io.helpers import BYTES, HOLE, NOISE
from texmgrf.cli import main
from texmgrf.io.formats.tiff_origin import NO_DATA
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import write_picture

pytestmark = pytest.mark.usefixtures("in_a_folder")

GRAYS = BYTES[..., 0] | 1
HEIGHTS = 1000 + GRAYS.astype(np.float32)
KINDS = {  # the values, the mark of a void, and how both are stored
    "nan": (HEIGHTS, "nan", {}),
    "the least float": (HEIGHTS, "-3.4028234663852886e+38", {}),
    "zero among floats": (HEIGHTS, "0", {}),
    "bytes": (GRAYS, "0", {}),
    "inverted bytes": (GRAYS, "0", {"photometric": "miniswhite"}),
    "12 bits": (NOISE[..., 0] >> 5, "4095", {"bitspersample": 12}),
    "colors": (BYTES[..., :3] & (255, 1, 0) | np.uint8([1, 0, 0]), "0", {}),
    "palette": (GRAYS, "0", {"colormap": NOISE.ravel()[:768].reshape(3, 256)}),
    "mask": (BYTES[..., :3], None, {}),
}


@pytest.fixture(params=KINDS)
def stored(request):
    """The values of a.tif, in which `HOLE` is void."""
    values, mark, options = KINDS[request.param]
    values = values.astype(np.uint8 if values.ndim == 3 else values.dtype)
    values[HOLE] = float(mark or 0)
    with tifffile.TiffWriter("a.tif") as file:
        file.write(values, extratags=[(NO_DATA, "s", 0, mark)] if mark else [], **options)
        if mark is None:
            file.write(~HOLE, subfiletype=4)
    return values


def test_inpaint_without_a_mask_fills_the_voids(stored):
    assert np.array_equal(read_picture("a.tif").voids(), HOLE)
    main(["inpaint", "image=a.tif", "output=b.tif"])
    filled = tifffile.imread("b.tif")
    assert not read_picture("b.tif").voids().any()
    assert np.array_equal(filled[~HOLE], stored[~HOLE])
    assert stored[~HOLE].min() <= filled[HOLE].min() < filled[HOLE].max() <= stored[~HOLE].max()


def test_voids_stay_where_nothing_fills_them_and_none_are_made(stored):
    picture = read_picture("a.tif").spanned()
    for tone in (0, 1):
        write_picture(picture.with_pixels(torch.full((1, *HOLE.shape), float(tone))), "b.tif")
        assert np.array_equal(read_picture("b.tif").voids(), HOLE)
