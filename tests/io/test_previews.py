"""What a fill removes is also gone from thumbnails and overviews."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from tests.io.helpers import BYTES, whiten, xmp_packet

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")

BLACK = np.zeros((32, 40, 3), np.uint8)
XMP = xmp_packet(
    attributes='GImage:Data="c2VjcmV0"',
    elements="<dc:title>mine</dc:title><xmp:Thumbnails><a>c2VjcmV0</a></xmp:Thumbnails>",
)


def thumbnail():
    buffer = io.BytesIO()
    Image.fromarray(BYTES[:8, :8, 0]).save(buffer, "JPEG")
    return buffer.getvalue()


def resources():
    return b"8BIM\x04\x0c\0\0" + len(thumbnail()).to_bytes(4) + thumbnail()


@pytest.mark.parametrize("sub_images", [0, 1])
def test_an_overview_is_dropped_and_a_page_is_kept(sub_images, caplog):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(BLACK, subifds=sub_images, metadata=None)
        file.write(BLACK[::2, ::2], subfiletype=1, metadata=None)
        file.write(BYTES[..., 0], metadata=None)
    whiten("a.tif")
    with tifffile.TiffFile("a.tif") as file:
        assert (len(file.pages), file.pages[0].subifds) == (2, None)
        assert np.array_equal(file.pages[1].asarray(), BYTES[..., 0])
    assert "leaves out" not in caplog.text


def test_a_smaller_page_may_be_a_thumbnail_and_is_dropped_with_a_notice(caplog):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(BLACK)
        file.write(BLACK[::2, ::2])
    whiten("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert len(file.pages) == 1
    assert "leaves out the other pages of a.tif" in caplog.text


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
    assert b"<dc:title>mine</dc:title>" in content
    assert b"c2VjcmV0" not in content
    with Image.open(f"b.{suffix}") as image:
        assert image.getexif()[315] == "me"


def test_thumbnails_and_layers_leave_a_tiffs_tags():
    values = {700: XMP, 34377: resources(), 37724: b"old layers", 65000: thumbnail()}
    tifffile.imwrite("a.tif", BLACK, extratags=[(k, "B", len(v), v) for k, v in values.items()])
    whiten("a.tif", "b.tif")
    content = Path("b.tif").read_bytes()
    assert not any(old in content for old in (thumbnail(), b"c2VjcmV0", b"old layers"))


def test_a_makers_notes_and_a_pngs_private_data_are_dropped():
    exif = Image.Exif()
    exif[0x8769] = {0x927C: thumbnail(), 0x8827: 200}
    info = PngImagePlugin.PngInfo()
    info.add(b"mkBT", thumbnail())
    info.add_text("Raw profile type 8bim", resources().hex())
    Image.fromarray(BLACK).save("a.png", exif=exif, pnginfo=info)
    whiten("a.png")
    assert thumbnail() not in Path("a.png").read_bytes()
    with Image.open("a.png") as image:
        assert (image.text, image.getexif().get_ifd(0x8769)) == ({}, {0x8827: 200})
