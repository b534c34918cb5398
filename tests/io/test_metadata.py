"""Resolution, EXIF and XMP come through a change of format."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from tests.io.helpers import BYTES, HOLE, camera_tags, flat_with_hole, whiten
from texmgrf.io.reading import read_picture

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")

XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><a tiff:Orientation="1"/></x:xmpmeta>'


@pytest.mark.parametrize("suffixes", ["png jpg tif png", "jpg png", "tif tif jpg"])
def test_resolution_exif_and_xmp_cross_formats(suffixes, fill):
    Image.fromarray(flat_with_hole((90, 60, 30))).save(
        "a.jpg", dpi=(600, 300), exif=camera_tags(), xmp=XMP
    )
    name = "a.jpg"
    for suffix in suffixes.split():
        said = fill(name, name := f"{name}.{suffix}")
        assert ("will not keep" in said) == (suffix == "jpg")
        with Image.open(name) as image:
            exif = image.getexif()
            assert image.info["dpi"] == pytest.approx((600, 300), abs=0.01)
            assert (exif[0x8298], exif.get_ifd(0x8769)[0x8827], exif.get_ifd(0x8825)[1]) == (
                "all mine",
                200,
                "N",
            )
            assert image.info["xmp"] == XMP


def test_a_turned_photograph_is_not_turned_twice(fill):
    turned = Image.fromarray(flat_with_hole(99)).transpose(Image.Transpose.ROTATE_90)
    turned.save("a.png", dpi=(100, 200), exif=camera_tags(6))
    fill("a.png", "b.png")
    with Image.open("b.png") as image:
        assert (image.size, image.getexif()[0x0112]) == ((40, 32), 1)
        assert image.info["dpi"] == pytest.approx((200, 100), abs=0.01)


def test_odd_exif_and_units_pass_through_tiff(fill):
    exif = camera_tags()
    artist = "M\u00fcller \u77f3"
    exif.update({315: artist.encode(), 18246: 4})
    Image.fromarray(flat_with_hole(99)).save("a.png", exif=exif)
    fill("a.png", "b.tif")
    fill("b.tif", "c.png")
    with tifffile.TiffFile("b.tif") as file:
        assert [file.pages[0].tags[code].value for code in (315, 18246)] == [artist, 4]
    assert artist.encode() in Path("c.png").read_bytes()
    tifffile.imwrite(
        "d.tif", flat_with_hole(99), resolution=(2e9, 2e9), resolutionunit="centimeter"
    )
    fill("d.tif", "d.tif")
    with tifffile.TiffFile("d.tif") as file:
        assert (file.pages[0].resolution, file.pages[0].resolutionunit) == ((2e9, 2e9), 3)


@pytest.mark.parametrize("name", ["xmp.tif", "xmp.png", "xmp.webp", "exif.webp", "text.png"])
def test_an_orientation_is_honored_once_wherever_it_is_kept(name):
    stored = np.rot90(BYTES[..., :3])
    xmp = XMP.replace(b'"1"', b"'6'")
    exif = camera_tags(6).tobytes()
    info = PngImagePlugin.PngInfo()
    if name == "xmp.png":
        info.add_itxt("XML:com.adobe.xmp", xmp.decode())
    else:
        info.add_text("Raw profile type exif", f"\nexif\n{len(exif)}\n{exif.hex()}\n")
    if name == "xmp.tif":
        tifffile.imwrite(name, stored, extratags=[(700, "B", len(xmp), xmp)])
    else:
        tags = {"exif": exif} if name == "exif.webp" else {"xmp": xmp}
        Image.fromarray(stored).save(name, pnginfo=info, lossless=True, **tags)
    assert whiten(name) == []
    assert np.array_equal(read_picture(name).samples[~HOLE], BYTES[~HOLE, :3])
    with Image.open(name) as image:
        assert (image.size, image.getexif().get(0x0112, 1)) == ((40, 32), 1)


def test_a_tga_keeps_its_origin():
    Image.fromarray(BYTES[..., 0]).save("a.tga", orientation=1)
    whiten("a.tga")
    with Image.open("a.tga") as image:
        assert image.info["orientation"] == 1
        assert np.array_equal(np.array(image)[~HOLE], BYTES[~HOLE, 0])
