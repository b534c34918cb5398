"""Reading HEIC files."""

import sys

import numpy as np
import pytest

import texmgrf
from tests.io.helpers import camera_tags
from texmgrf.io.reading import read_picture

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")


@pytest.mark.parametrize("bits", [8, 16])
def test_heic_reads_upright_and_deep(bits, monkeypatch):
    pillow_heif = pytest.importorskip("pillow_heif")
    ramp = np.linspace(0, 1, 64 * 96).reshape(64, 96, 1) * (1, 0.8, 0.6)
    stored = (ramp * (2**bits - 1)).round().astype(f"u{bits // 8}")
    file = pillow_heif.from_bytes("RGB" if bits == 8 else "RGB;16", (96, 64), stored.tobytes())
    file.save("a.heic", quality=-1, chroma=444, exif=camera_tags(6).tobytes())
    picture = read_picture("a.heic")
    assert picture.samples.dtype == stored.dtype
    assert np.abs(picture.samples / (2**bits - 1) - np.rot90(ramp, -1)).max() < 0.02
    assert picture.metadata.exif[0x8298] == "all mine"
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(texmgrf.InputError, match=r"texmgrf\[heic\]"):
        texmgrf.read_image("a.heic")
