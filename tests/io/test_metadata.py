"""Resolution, EXIF and XMP come through a change of format."""

import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from tests.io.helpers import BYTES, HOLE, NOISE, camera_tags, flat_with_hole, whiten, xmp_packet
from texmgrf.io.metadata import Metadata
from texmgrf.io.picture import Picture
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import encode, write_picture

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")


PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("suffixes", ["png jpg tif png", "webp png", "tif tif jpg"])
def test_profile_resolution_exif_and_xmp_cross_formats(suffixes):
    xmp = xmp_packet(elements="<dc:rights>all mine</dc:rights>")
    options = {"dpi": (600, 300), "exif": camera_tags(), "xmp": xmp, "icc_profile": PROFILE}
    Image.fromarray(BYTES[..., :3]).save(name := "a.jpg", **options)
    for suffix in suffixes.split():
        whiten(name, name := f"{name}.{suffix}")
        with Image.open(name) as image:
            exif = image.getexif()
            assert image.info.get("dpi", (exif[282], exif[283])) == pytest.approx((600, 300), 1e-4)
            assert exif[0x8298] == "all mine"
            assert exif.get_ifd(0x8769) == camera_tags()[0x8769]
            assert exif.get_ifd(0x8825) == camera_tags()[0x8825]
            assert image.info["xmp"] == xmp
            assert image.info["icc_profile"] == PROFILE


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_sixteen_bit_color_keeps_its_metadata(suffix):
    metadata = Metadata(PROFILE, (254, 127), exif={0x8769: {0x8827: 200}})
    write_picture(Picture.of(NOISE[..., :4], metadata), f"a.{suffix}")
    picture = read_picture(f"a.{suffix}")
    assert np.array_equal(picture.interleaved(), NOISE[..., :4])
    assert (picture.metadata.profile, picture.metadata.exif) == (PROFILE, metadata.exif)
    assert picture.metadata.resolution == pytest.approx((254, 127))


@pytest.mark.parametrize("kind", ["PNG", "BMP", "JPEG"])
@pytest.mark.parametrize("meters", [30, 0.3, 1e-10, None])
def test_no_format_states_a_false_pixel_size(kind, meters):
    metadata = Metadata(resolution=meters and (0.0254 / meters,) * 2)
    content = encode(Picture.of(BYTES[..., 0], metadata), kind)
    with Image.open(io.BytesIO(content)) as image:
        assert image.info.get("dpi", (0, 0)) == (0, 0)


def test_a_jpeg_without_a_resolution_is_given_none():
    Image.fromarray(BYTES[..., 0]).save("a.jpg", exif=camera_tags())
    assert read_picture("a.jpg").metadata.resolution is None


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
    fill("d.tif", "e.tif")
    with tifffile.TiffFile("e.tif") as file:
        assert (file.pages[0].resolution, file.pages[0].resolutionunit) == ((2e9, 2e9), 3)


@pytest.mark.parametrize("name", ["xmp.tif", "xmp.png", "xmp.webp", "exif.webp", "text.png"])
def test_an_orientation_is_honored_once_wherever_it_is_kept(name):
    stored = np.rot90(BYTES[..., :3])
    xmp = xmp_packet(attributes="tiff:Orientation='6'")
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
    whiten(name)
    assert np.array_equal(read_picture(name).samples[~HOLE], BYTES[~HOLE, :3])
    with Image.open(name) as image:
        assert ImageOps.exif_transpose(image).size == (40, 32)


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_a_tag_of_a_wrong_type_is_dropped_alone(suffix):
    gps = {1: "N", 2: "thirty-six degrees"}
    write_picture(Picture.of(BYTES[..., 0], Metadata(exif={0x8825: gps})), f"a.{suffix}")
    assert read_picture(f"a.{suffix}").metadata.exif == {0x8825: {1: "N"}}
