"""What a file holds comes through a command whole, or the command says what does not."""

import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import torch
from PIL import Image, PngImagePlugin

import texmgrf
from texmgrf.cli import main
from texmgrf.images.reading import read_picture
from texmgrf.support import files, process

HOLE = np.zeros((32, 40), bool)
HOLE[12:20, 12:20] = True
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><a tiff:Orientation="1"/></x:xmpmeta>'
NOISE = np.random.default_rng(0).integers(0, 65536, (32, 40, 5), np.uint16)
BYTES = (NOISE >> 8).astype(np.uint8)


@pytest.fixture(autouse=True)
def in_a_folder_with_a_mask(tmp_path, monkeypatch):
    """Works in a new folder, where mask.png marks the hole of `flat_with_hole`."""
    monkeypatch.chdir(tmp_path)
    Image.fromarray(HOLE).save("mask.png")


@pytest.fixture
def fill(capsys):
    """Runs `texmgrf inpaint`, with mask.png unless told otherwise, and returns what it said."""

    def run(image, output, *more, fails=False):
        mask = [] if any(x.startswith("mask=") for x in more) else ["mask=mask.png"]
        try:
            main(["inpaint", f"image={image}", f"output={output}", *mask, *more])
        except SystemExit:
            assert fails, capsys.readouterr().err
        else:
            assert not fails
        return "".join(capsys.readouterr())

    return run


def flat_with_hole(color, dtype=np.uint8):
    """One color with a black hole, which is filled without learning."""
    return (
        np.ones((32, 40, *np.shape(color))) * color * ~HOLE.reshape(32, 40, *[1] * np.ndim(color))
    ).astype(dtype)


def camera_tags(orientation=1):
    exif = Image.Exif()
    exif.update(
        {
            0x8298: "all mine",
            0x0112: orientation,
            0x8769: {0x8827: 200, 0x9003: "2020:01:02 03:04:05"},
            0x8825: {1: "N"},
        }
    )
    return exif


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


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_pngs_text_and_gamma_stay_or_are_missed_aloud(dtype, fill):
    info = PngImagePlugin.PngInfo()
    info.add(b"gAMA", struct.pack(">I", 100_000))
    info.add_text("Title", "Stra\u00dfe \u77f3")
    Image.fromarray(flat_with_hole(99, dtype)).save("a.png", pnginfo=info)
    assert "will not keep" not in fill("a.png", "a.png")
    with Image.open("a.png") as image:
        assert (image.info["gamma"], image.text) == (1, {"Title": "Stra\u00dfe \u77f3"})
        assert (np.array(image) == 99).all()
    assert "text, gamma" in fill("a.png", "b.tif")


@pytest.mark.parametrize("order", "<>")
def test_a_tiffs_pages_bands_and_tags_stay(order, fill):
    first = np.dstack(
        [
            flat_with_hole((200, 100, 50), np.uint16),
            NOISE[..., 3],
            np.full((32, 40), 65535, np.uint16),
        ]
    )
    palette = np.arange(768, dtype=np.uint16).reshape(3, 256)
    scale = (33550, "d", 3, (0.5, 0.5, 0))
    with tifffile.TiffWriter("a.tif", byteorder=order) as file:
        file.write(
            first,
            photometric="rgb",
            extrasamples=[0, 2],
            extratags=[scale],
            description="mine",
            metadata=None,
        )
        file.write(
            BYTES[:9, :7, 0],
            photometric="palette",
            colormap=palette,
            resolution=(5, 5),
            metadata=None,
        )
        file.write(HOLE, metadata=None)
    assert "other pages" in fill("a.tif", "b.png")
    assert "will not keep" not in fill("a.tif", "a.tif")
    first[HOLE, :3] = 200, 100, 50
    with tifffile.TiffFile("a.tif") as file:
        for page, expected in zip(file.pages, (first, BYTES[:9, :7, 0], HOLE), strict=True):
            assert np.array_equal(page.asarray(), expected)
        one, two = file.pages[:2]
        assert (one.extrasamples, one.description, one.tags[33550].value) == (
            (0, 2),
            "mine",
            scale[3],
        )
        assert np.array_equal(two.colormap, palette)
        assert two.resolution == (5, 5)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_premultiplied_colors_keep_their_meaning(dtype, fill):
    white = np.iinfo(dtype).max
    stored = np.dstack(
        [flat_with_hole((40, 30, 20), dtype), np.full((32, 40), white // 3 * 2, dtype)]
    )
    tifffile.imwrite("a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    fill("a.tif", "b.tif")
    fill("a.tif", "b.png")
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].extrasamples == (1,)
        assert (file.asarray() == stored[0, 0]).all()
    assert (imagecodecs.imread("b.png")[..., :3] == (60, 45, 30)).all()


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


DEEP_ENCODERS = {
    "ppm": lambda x: b"P6 # a note\n40 32\n65535\n" + x.astype(">u2").tobytes(),
    "plain ppm": lambda x: b"P3\n40 32\n65535\n" + " ".join(map(str, x.ravel())).encode(),
    "10-bit ppm": lambda x: b"P6\n40 32\n1023\n" + (x >> 6).astype(">u2").tobytes(),
    "pfm": lambda x: b"PF\n40 32\n-1.0\n" + (x[::-1] / 65535).astype("<f4").tobytes(),
    "jp2": lambda x: imagecodecs.jpeg2k_encode(x, codecformat="jp2"),
    "12-bit jp2": lambda x: imagecodecs.jpeg2k_encode(x >> 4, codecformat="jp2", bitspersample=12),
    "jxl": lambda x: imagecodecs.jpegxl_encode(x, lossless=True),
    "10-bit boxed jxl": lambda x: imagecodecs.jpegxl_encode(
        x >> 6, lossless=True, bitspersample=10, usecontainer=True
    ),
    "12-bit jxl": lambda x: imagecodecs.jpegxl_encode(x >> 4, lossless=True, bitspersample=12),
}


@pytest.mark.parametrize("kind", DEEP_ENCODERS)
def test_depth_is_not_cut(kind):
    Path("a").write_bytes(DEEP_ENCODERS[kind](NOISE[..., :3].copy()))
    found = texmgrf.read_image("a").permute(1, 2, 0).numpy()
    assert np.abs(found - NOISE[..., :3] / 65535).max() < (1e-3 if "bit" in kind else 1e-6)


def test_tiffs_and_pil_images_read_like_their_twins():
    color = torch.from_numpy(BYTES[..., :3] / np.float32(255)).permute(2, 0, 1)
    tifffile.imwrite("bands.tif", BYTES, photometric="minisblack", planarconfig="contig")
    tifffile.imwrite("big.tif", BYTES[..., :3], bigtiff=True, byteorder=">")
    ramp = np.tile(np.arange(256, dtype=np.uint16) * 257, (3, 1))
    tifffile.imwrite(
        "palette.tif",
        BYTES[..., 0],
        photometric="palette",
        colormap=ramp,
        bigtiff=True,
        byteorder=">",
    )
    for name, expected in [("bands", color), ("big", color), ("palette", color[:1])]:
        assert torch.equal(texmgrf.read_image(f"{name}.tif"), expected)
    wide = Image.fromarray(BYTES[..., 0]).convert("I")
    assert torch.equal(texmgrf.inpaint(wide, HOLE & False), color[:1])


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
    assert (picture.metadata.tags()[0x8298], picture.metadata.tags()[0x0112]) == ("all mine", 1)
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(texmgrf.InputError, match=r"texmgrf\[heic\]"):
        texmgrf.read_image("a.heic")


@pytest.mark.parametrize("exposure", [1, 50])
def test_an_exr_keeps_its_light_channels_and_attributes(exposure, fill, gravel):
    exr = pytest.importorskip("OpenEXR")
    light = (exposure * gravel[0, :32, :40].numpy()).astype(np.float16)
    light[:2, :2] = 900
    planes = {"R": light, "G": light / 2, "B": light / 4, "Z": NOISE[..., 0].astype(np.float32)}
    exr.File({"owner": "me"}, dict(planes)).write("a.exr")
    assert "will not keep" not in fill("a.exr", "a.exr")
    file = exr.File("a.exr", separate_channels=True)
    assert file.header()["owner"] == "me"
    for name, plane in planes.items():
        found = file.channels()[name].pixels
        assert found.dtype == plane.dtype
        assert np.array_equal(found[~HOLE], plane[~HOLE])
        assert np.median(found[HOLE]) == pytest.approx(np.median(plane), rel=0.4)
    assert "cannot hold float16" in fill("a.exr", "b.png", fails=True)


def test_highlights_survive_reading_denoising_and_writing(weave, restorer):
    pytest.importorskip("OpenEXR")
    light = weave[:, :32, :32].repeat(3, 1, 1)
    light[:, :2, :2] = 12
    Path("a.hdr").write_bytes(
        imagecodecs.rgbe_encode(light.permute(1, 2, 0).numpy().copy(), header=True)
    )
    texmgrf.write_image(texmgrf.denoise(texmgrf.read_image("a.hdr"), restorer, 0.01), "b.exr")
    torch.testing.assert_close(texmgrf.read_image("b.exr"), light[:1], atol=0.06, rtol=0)


def test_the_command_says_how_it_read_the_mask_and_can_invert_it(fill):
    Image.fromarray(flat_with_hole(99)).save("a.png")
    assert "paint on black: filling 5% of" in fill("a.png", "b.png")
    Image.fromarray(~HOLE).save("black.png")
    for more in ([], ["invert=yes"]):
        assert "filling 5% of" in fill("a.png", "b.png", "mask=black.png", *more)
    assert "filling 95% of" in fill("a.png", "b.png", "mask=black.png", "invert=false")


@pytest.mark.parametrize("mask", ["null", "a.png"])
def test_an_images_own_transparent_part_is_filled_and_shown(mask, fill):
    Image.fromarray(flat_with_hole((90, 60, 30, 255))).save("a.png")
    fill("a.png", "b.png", f"mask={mask}")
    assert (imagecodecs.imread("b.png") == (90, 60, 30, 255)).all()
    assert "mask is missing" in fill("b.png", "c.png", "mask=null", fails=True)


def test_a_folder_is_filled_and_its_broken_files_listed(fill):
    for folder in ("scans/old", "masks/old"):
        Path(folder).mkdir(parents=True)
    for name in ("a.png", "old/b.tif", "lone.png"):
        Image.fromarray(flat_with_hole(99)).save(f"scans/{name}")
    Path("scans/a.jxl").write_bytes(imagecodecs.jpegxl_encode(flat_with_hole(50), lossless=True))
    for name in ("Thumbs.db", "cut.png"):
        Path("scans", name).write_bytes(bytes(99))
    for name in ("a.png", "old/b_mask.png"):
        Image.fromarray(HOLE).save(f"masks/{name}")
    said = fill("scans", "clean", "mask=masks")
    assert all(
        part in said for part in ("Skipped cut.png", "named like lone.png", "3 of 5", "100%")
    )
    found = {x.as_posix(): np.unique(Image.open(x)).tolist() for x in Path("clean").rglob("*.*")}
    assert found == {"clean/a.png": [99], "clean/a.jxl.png": [50], "clean/old/b.tif": [99]}
    Path("mask.png").rename("scans/dust.png")
    assert "4 of 5" in fill("scans", "again", "mask=scans/dust.png")
    assert "input folder" in fill("scans", "scans", "mask=masks", fails=True)


def test_a_folder_is_denoised(restorer, weave):
    texmgrf.save(restorer, "model")
    truth = weave[:, :32, :32]
    texmgrf.write_image(truth + 0.05 * torch.randn_like(truth), "noisy/a.tif", bits=16)
    main(["denoise", "image=noisy", "model=model", "sigma=0.05"])
    assert (texmgrf.read_image("denoised/a.tif") - truth).std() < 0.04


def test_a_file_that_another_program_holds_open_is_replaced_when_it_lets_go(monkeypatch):
    replace = Path.replace
    refusals = [PermissionError(13, "in use")] * 2

    def busy(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", busy)
    files.write_atomically("mask.png", b"new")
    assert [(path.name, path.read_bytes()) for path in Path().iterdir()] == [("mask.png", b"new")]


def test_a_printed_command_has_the_platforms_quotes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    line = process.shell_line(["train", r"texture=C:\a.png", "size=[8,8]", "x=a b"])
    assert line == r'train texture=C:\a.png "size=[8,8]" "x=a b"'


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


def test_masks_may_lie_beside_their_images(fill):
    Path("both").mkdir()
    Image.fromarray(flat_with_hole(99)).save("both/a.png")
    Path("mask.png").rename("both/a_mask.png")
    assert "1 of 1" in fill("both", "clean", "mask=both")
    assert (np.array(Image.open("clean/a.png")) == 99).all()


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


def test_alpha_that_is_data_neither_hides_the_image_nor_is_flattened(fill):
    stored = np.dstack([flat_with_hole((90, 60, 30)), np.full((32, 40), 100, np.uint8)])
    Image.fromarray(stored).save("a.png")
    fill("a.png", "b.png")
    assert (imagecodecs.imread("b.png") == (90, 60, 30, 100)).all()
    stored[..., 3] = ~HOLE * 255
    stored[:2, :, 3] = 200
    Image.fromarray(stored).save("a.png")
    fill("a.png", "b.png", "mask=null")
    assert np.array_equal(imagecodecs.imread("b.png")[..., 3], stored[..., 3] | HOLE * 255)


def test_a_renders_main_pass_is_the_one_that_is_read():
    exr = pytest.importorskip("OpenEXR")
    plane = np.ones((4, 4), np.float32)
    passes = {
        f"View.{name}.{c}": plane * v for name, v in [("AO", 1), ("Combined", 9)] for c in "RGB"
    }
    exr.File({}, passes).write("a.exr")
    assert (texmgrf.read_image("a.exr") == 9).all()


def test_tile_joins_alpha_too(weave):
    gray = (weave[0, :64, :64] * 255).byte().numpy()
    Image.fromarray(np.dstack([gray, gray // 2 + 128])).save("a.png")
    main(["tile", "image=a.png"])
    tiled = imagecodecs.imread("tiled/a.png").astype(int)
    assert (tiled[..., 0] != gray).any()
    assert np.abs(tiled[..., 0] // 2 + 128 - tiled[..., 1]).mean() < 0.5
