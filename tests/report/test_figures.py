"""The contact sheet shows each picture pixel for pixel."""

import io

import numpy as np
import torch
from PIL import Image

from texmgrf.report.figures import Tile, contact_sheet, png


def test_a_long_row_is_folded_and_loses_no_pixel():
    red = torch.tensor([1.0, 0, 0])[:, None, None]
    source = Tile("texture=$\\x$ \udcff" + "long" * 30, red.flip(0).expand(3, 256, 256), "source")
    job = Tile("seed=0", red.expand(3, 64, 64), "")
    sheet = contact_sheet([[source, None, Tile("", None, "failed"), *[job] * 10]])
    pixels = np.array(Image.open(io.BytesIO(png(sheet))))[..., :3]
    assert (pixels == (255, 0, 0)).all(2).sum() == 10 * 192**2
    assert (pixels == (0, 0, 255)).all(2).sum() == 192**2
    assert pixels.shape[1] < 10 * 192
