"""What a fill removes is also gone from thumbnails and overviews."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

from tests.io.helpers import BYTES, HOLE, whiten
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import write_picture

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")

BLACK = np.zeros((32, 40, 3), np.uint8)
XMP = b"<x><dc:title>mine</dc:title><xmp:Thumbnails><a>c2VjcmV0</a></xmp:Thumbnails></x>"


def thumbnail():
    buffer = io.BytesIO()
    Image.fromarray(BYTES[:8, :8, 0]).save(buffer, "JPEG")
    return buffer.getvalue()


def resources():
    caption = b"8BIM\x04\x04\0\0\0\0\0\x0c\x1c\x02\x78\0\x07caption"
    data = thumbnail() + bytes(len(thumbnail()) % 2)
    return b"8BIM\x04\x0c\0\0" + len(data).to_bytes(4) + data + caption


@pytest.mark.parametrize("sub_images", [0, 1])
def test_an_overview_is_remade(sub_images):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(BLACK, subifds=sub_images, metadata=None)
        file.write(BLACK[::2, ::2], subfiletype=1, metadata=None)
        file.write(BYTES[..., 0], metadata=None)
    assert whiten("a.tif") == []
    with tifffile.TiffFile("a.tif") as file:
        overview = file.pages[0].pages[0] if sub_images else file.pages[1]
        assert overview.is_reduced
        assert np.array_equal(overview.asarray()[..., 0], HOLE[::2, ::2] * 255)
        assert np.array_equal(file.pages[-1].asarray(), BYTES[..., 0])


def test_an_overview_that_may_be_of_the_first_page_is_dropped_and_named():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(np.stack([BLACK, BLACK]), metadata=None)
        file.write(BLACK[::2, ::2], subfiletype=1, metadata=None)
    assert whiten("a.tif", "b.tif") == ["overviews"]
    with tifffile.TiffFile("b.tif") as file:
        assert len(file.pages) == 2


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_thumbnails_leave_exif_xmp_and_resources(suffix):
    exif = b"II*\0" + struct.pack("<IH HHI4s I", 8, 1, 315, 2, 3, b"me", 26)
    exif += struct.pack("<H HHII HHII I", 2, 513, 4, 1, 56, 514, 4, 1, len(thumbnail()), 0)
    photoshop = b"Photoshop 3.0\0" + resources()
    segment = b"\xff\xed" + (len(photoshop) + 2).to_bytes(2) + photoshop
    image = Image.fromarray(BLACK)
    image.save("a.jpg", exif=b"Exif\0\0" + exif + thumbnail(), xmp=XMP, extra=segment)
    whiten("a.jpg", f"b.{suffix}")
    content = Path(f"b.{suffix}").read_bytes()
    assert thumbnail()[-40:] not in content
    assert b"<x><dc:title>mine</dc:title></x>" in content
    assert (b"caption" in content) == (suffix == "jpg")
    with Image.open(f"b.{suffix}") as image:
        assert image.getexif()[315] == "me"


def test_thumbnails_leave_a_tiffs_tags_and_layers_are_named():
    values = {700: XMP, 34377: resources(), 37724: b"old layers"}
    tifffile.imwrite("a.tif", BLACK, extratags=[(k, "B", len(v), v) for k, v in values.items()])
    assert whiten("a.tif", "b.tif") == ["Photoshop layers"]
    content = Path("b.tif").read_bytes()
    assert b"caption" in content
    assert not any(old in content for old in (thumbnail(), b"c2VjcmV0", b"old layers"))


def test_an_exr_loses_its_preview():
    exr = pytest.importorskip("OpenEXR")
    exr.File({"preview": exr.PreviewImage(4, 4)}, {"Y": HOLE.astype(np.float32)}).write("a.exr")
    assert whiten("a.exr") == []
    assert "preview" not in exr.File("a.exr").header()


def test_an_unmarked_thumbnail_is_remade_and_another_small_page_is_kept(gravel):
    page = Image.fromarray((gravel[0, :96, :96] * 255).byte().numpy())
    small = page.resize((40, 40))
    other = small.rotate(90)
    page.save("a.tif", save_all=True, append_images=[small, other])
    picture = read_picture("a.tif")
    write_picture(picture.with_pixels(torch.ones(1, 96, 96)), "b.tif")
    assert (tifffile.imread("b.tif", key=1) == 255).all()
    assert np.array_equal(tifffile.imread("b.tif", key=2), np.array(other))
