"""What cannot be kept is named, and what cannot be read rightly is refused."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import texmgrf
from tests.io.helpers import BYTES, NOISE, whiten
from texmgrf.io.formats.omissions import omissions
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import losses

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")

COLORS = BYTES[..., :3].copy()


def test_the_mipmaps_of_a_dds_are_named():
    Image.fromarray(COLORS).save("a.dds")
    assert whiten("a.dds", "b.png") == []
    content = bytearray(Path("a.dds").read_bytes())
    struct.pack_into("<I", content, 28, 2)
    Path("a.dds").write_bytes(content + COLORS[::2, ::2].tobytes())
    assert whiten("a.dds", "b.png") == ["mipmaps"]


def test_the_other_sizes_of_an_icon_are_named():
    icon = Image.new("RGB", (32, 32), "orange")
    icon.save("one.ico", sizes=[(32, 32)])
    icon.save("two.ico", sizes=[(16, 16), (32, 32)])
    assert losses(read_picture("one.ico"), "PNG") == []
    assert losses(read_picture("two.ico"), "PNG") == ["other sizes"]


def test_the_mipmaps_of_an_exr_are_named():
    exr = pytest.importorskip("OpenEXR")
    tiles = exr.TileDescription()
    tiles.mode = exr.MIPMAP_LEVELS
    header = {"type": exr.tiledimage, "tiles": tiles}
    # The library writes only the largest level, which is all that one pixel has.
    exr.File(header, {"Y": np.ones((1, 1), np.float32)}).write("a.exr")
    assert losses(read_picture("a.exr"), "EXR") == ["mipmaps"]


def test_a_deep_exr_is_refused():
    exr = pytest.importorskip("OpenEXR")
    samples = np.empty((2, 2), object)
    for place in np.ndindex(2, 2):
        samples[place] = np.ones(3, np.float32)
    header = {"type": exr.deepscanline, "compression": exr.ZIPS_COMPRESSION}
    exr.File(header, {"Z": samples}).write("a.exr")
    with pytest.raises(texmgrf.InputError, match="deep OpenEXR"):
        texmgrf.read_image("a.exr")


@pytest.mark.parametrize(("notes", "lost"), [(b"\1\0offsets", True), (b"Nikon\0\2\x10", False)])
def test_makers_notes_are_named_if_a_move_breaks_them(notes, lost):
    exif = Image.Exif()
    exif[0x8769] = {0x927C: notes}
    Image.fromarray(COLORS).save("a.png", exif=exif)
    assert whiten("a.png") == []
    assert whiten("a.png", "b.tif") == whiten("b.tif", "c.tif") == ["maker's notes"] * lost


def test_omes_xml_stays_in_a_tiff_and_is_otherwise_named():
    tifffile.imwrite("a.ome.tif", NOISE[..., 0], metadata={"Name": "\u00b5m"})
    before = tifffile.tiffcomment("a.ome.tif")
    assert whiten("a.ome.tif") == []
    assert tifffile.tiffcomment("a.ome.tif") == before
    assert whiten("a.ome.tif", "b.png") == ["OME-XML"]


def test_color_descriptions_are_named():
    # imagecodecs describes 8 bits as sRGB, and 16 as linear.
    for samples, lost in [(BYTES, []), (NOISE, ["color description"])]:
        Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(samples[..., :4].copy(), lossless=True))
        assert whiten("a.jxl", "b.png") == lost
    assert omissions("AVIF", b"colrnclx\0\x09\0\x10") == ["color description"]
    assert omissions("AVIF", b"colrnclx\0\x01\0\x0d") == []
    Image.fromarray(COLORS).convert("CMYK").save("a.tif")
    assert whiten("a.tif", "b.tif") == ["CMYK colors"]


@pytest.mark.parametrize("kind", ["dng", "nef", "cr2", "raf"])
def test_a_raw_photograph_is_refused(kind):
    with tifffile.TiffWriter("a") as file:
        version = [(50706, "B", 4, (1, 4, 0, 0))] if kind == "dng" else []
        file.write(COLORS[::4, ::4], subfiletype=1, subifds=1, extratags=version)
        file.write(NOISE[..., 0] if kind == "nef" else NOISE[:2, :2, 0])
    headers = {"cr2": b"II*\0\x10\0\0\0CR\2\0", "raf": b"FUJIFILMCCD-RAW "}
    if kind in headers:
        Path("a").write_bytes(headers[kind] + bytes(64))
    with pytest.raises(texmgrf.InputError, match="raw photograph"):
        texmgrf.read_image("a")


def test_pixels_that_spell_a_raw_signature_are_read():
    Image.new("L", (40, 32), ord("I")).save("a.tif", compression="raw")
    content = bytearray(Path("a.tif").read_bytes())
    moved = content[8 : -32 * 40]  # the directory goes to the end, as libtiff has it
    content[4:12] = len(content).to_bytes(4, "little") + b"IIII"
    Path("a.tif").write_bytes(content + moved)
    assert (read_picture("a.tif").samples == ord("I")).all()
