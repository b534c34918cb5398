import hashlib
import http.server
import io
import threading

import imagecodecs
import numpy as np
import pytest
import tifffile
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import texmgrf
from texmgrf import learning
from texmgrf.images import brodatz
from texmgrf.images.clustering import nearest
from texmgrf.images.color import quantize
from texmgrf.images.convert import as_batch, as_example, as_mask
from texmgrf.images.picture import Picture
from texmgrf.images.reading import read_picture
from texmgrf.images.writing import write_picture

PIXELS = np.random.default_rng(0).integers(0, 256, (11, 13), np.uint8)
DEEP = np.random.default_rng(1).integers(0, 65536, (11, 13, 3), np.uint16)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "LA", "P"])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_gray_reads_alike_however_it_is_stored(tmp_path, mode, suffix):
    Image.fromarray(PIXELS).convert(mode).save(path := tmp_path / f"a{suffix}")
    np.testing.assert_allclose(texmgrf.read_image(path), PIXELS[None] / 255, atol=1e-6)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_deep_tiffs_are_turned_like_ordinary_ones(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(PIXELS).save(tmp_path / "a.png", exif=exif)
    tag = (0x0112, "H", 1, orientation)
    tifffile.imwrite(tmp_path / "a.tif", PIXELS * np.uint16(257), extratags=[tag])
    torch.testing.assert_close(*(texmgrf.read_image(tmp_path / n) for n in ("a.png", "a.tif")))


def test_sixteen_bit_color_keeps_every_bit(tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(DEEP))
    tifffile.imwrite(tmp_path / "a.tif", DEEP, compression="lzw")
    tifffile.imwrite(tmp_path / "b.tif", DEEP.transpose(2, 0, 1), photometric="rgb", planarconfig=2)
    for name in ("a.png", "a.tif", "b.tif"):
        found = texmgrf.read_image(tmp_path / name).permute(1, 2, 0) * 65535
        np.testing.assert_array_equal(found.round(), DEEP)


@pytest.mark.parametrize(
    ("name", "bits"), [("a.png", 8), ("a.png", 16), ("a.tif", 16), ("a.tif", 32)]
)
@pytest.mark.parametrize("channels", [1, 3])
def test_written_images_read_back(tmp_path, name, bits, channels):
    image = torch.rand(channels, 5, 7)
    texmgrf.write_image(image, tmp_path / "new" / name, bits=bits)
    found = texmgrf.read_image(tmp_path / "new" / name)
    torch.testing.assert_close(found, image, rtol=0, atol=0.51 / (2**bits - 1))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_multi_page_file_gives_its_first_page_with_a_notice(tmp_path, caplog, dtype):
    pages = np.stack([PIXELS, PIXELS * 0]).astype(dtype)
    tifffile.imwrite(path := tmp_path / "a.tif", pages, photometric="minisblack")
    assert texmgrf.read_image(path).any()
    assert "2 pages" in caplog.text
    assert not texmgrf.read_image(path, page=1).any()
    with pytest.raises(texmgrf.InputError, match="page"):
        texmgrf.read_image(path, page=2)


@pytest.mark.parametrize("content", [None, b"", b"<html>", b"II*\0junk", "cut"])
def test_broken_files_are_refused_by_name(tmp_path, content):
    path = tmp_path / "broken.png"
    if content == "cut":
        Image.fromarray(PIXELS).save(path)
        content = path.read_bytes()[:90]
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(texmgrf.InputError, match=r"broken\.png"):
        texmgrf.read_image(path)


def test_arrays_tensors_and_pil_images_convert_alike():
    color = (DEEP >> 8).astype(np.uint8)
    expected = torch.from_numpy(color).permute(2, 0, 1)[None] / 255
    tensor = torch.from_numpy(color).permute(2, 0, 1)
    for given_as in (color, color / 255, Image.fromarray(color), tensor, tensor.long()):
        torch.testing.assert_close(as_batch(given_as)[0], expected)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (torch.full((1, 9, 9), torch.nan), "NaN"),
        (torch.linspace(0, 255, 81).view(1, 9, 9), "divide"),
        (torch.zeros(9, 9, 3), "channels"),
        (torch.zeros(1, 0, 9), "shape"),
        (torch.zeros(1).expand(1, 20000, 20000), "pixels"),
        ([[0.5]], "list"),
    ],
)
def test_bad_images_are_refused(image, message):
    with pytest.raises(texmgrf.InputError, match=message):
        texmgrf.fit(image)


def test_transparent_pixels_are_unknown():
    alpha = np.where(PIXELS > 99, 255, 0).astype(np.uint8)
    _, known = as_example(Image.fromarray(np.dstack([PIXELS, alpha])))
    np.testing.assert_array_equal(known, PIXELS > 99)


@pytest.mark.parametrize("form", ["jpeg", "palette", "labels", "erased", "painted", "soft"])
def test_masks_as_people_save_them(tmp_path, form):
    hole = np.zeros((32, 40), np.uint8)
    hole[5:21, 9:30] = 255
    path = tmp_path / ("m.jpg" if form == "jpeg" else "m.png")
    full = np.full_like(hole, 255)
    palette = Image.fromarray(1 - hole // 255)
    palette.putpalette([255] * 3 + [0] * 3)
    {
        "jpeg": Image.fromarray(hole),
        "palette": palette,
        "labels": Image.fromarray(hole // 255),
        "erased": Image.fromarray(np.dstack([full * 0, 255 - hole])),
        "painted": Image.fromarray(np.dstack([full, hole])),
        "soft": Image.fromarray(hole // 10 + 115),
    }[form].save(path)
    np.testing.assert_array_equal(as_mask(path, torch.zeros(1, 32, 40)), hole > 0)


@given(st.sampled_from([learning.Uniform, learning.LloydMax, learning.Clahe]), st.integers(2, 40))
def test_quantizers_cope_with_gaps_in_the_histogram(scheme, tones):
    image = (torch.randint(tones, (1, 40, 40)) / tones) ** 3
    [(quantizer, state)] = quantize(image, image[0] >= 0, scheme(8), "palette")
    assert (quantizer.values.diff() > 0).all()
    assert 0 <= state.min() <= state.max() < quantizer.levels
    assert image.min() - 1e-3 <= quantizer.values[0] < quantizer.values[-1] <= image.max() + 1e-3
    levels = torch.arange(quantizer.levels).view(1, -1)
    assert torch.equal(quantizer.encode(quantizer.decode(levels)), levels)


def test_lloyd_max_has_less_error_than_uniform(gravel):
    def error(scheme):
        [(quantizer, state)] = quantize(gravel, gravel[0] >= 0, scheme, "palette")
        return (quantizer.decode(state) - gravel).square().mean()

    assert error(learning.LloydMax(8)) < error(learning.Uniform(8))


@pytest.mark.parametrize("name", ["brick", "grass", "gravel", "cane", "weave"])
def test_embedded_textures(name):
    image = texmgrf.load_texture(name)
    assert image.shape[0] == 1
    assert image.std() > 0.05


@pytest.fixture
def server(monkeypatch):
    """Serves D1 whole, D2 altered and D3 never, on the loopback interface."""
    buffer = io.BytesIO()
    requests = []
    done = threading.Event()
    Image.fromarray(PIXELS).save(buffer, "GIF")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            if self.path == "/D3.gif":
                done.wait(5)
            elif "missing" in self.path:
                self.send_error(404)
            else:
                self.send_response(200)
                self.end_headers()
                self.wfile.write(buffer.getvalue() + b"!" * (self.path == "/D2.gif"))

    checksum = hashlib.md5(buffer.getvalue()).hexdigest()
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        root = f"http://127.0.0.1:{running.server_port}"
        monkeypatch.delenv("TEXMGRF_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(brodatz, "SOURCES", [root + "/missing", root + "/{name}.gif"])
        monkeypatch.setattr(
            brodatz, "checksums", lambda: {f"D{n}.gif": checksum for n in (1, 2, 3)}
        )
        monkeypatch.setattr(brodatz, "_PATIENCE_SECONDS", 0.3)
        yield requests
        done.set()
        running.shutdown()


def test_a_scan_is_downloaded_once(server):
    for _ in range(2):
        np.testing.assert_allclose(texmgrf.load_texture("D1")[0], PIXELS / 255, atol=1e-6)
    assert server == ["/missing", "/D1.gif"]


@pytest.mark.parametrize(("name", "reason"), [("D2", "checksum"), ("D3", "timed out")])
def test_a_failed_download_says_what_to_do_and_keeps_nothing(server, name, reason):
    with pytest.raises(texmgrf.InputError, match=f"{reason}.*{name}.gif.*TEXMGRF_DATA.*brick"):
        texmgrf.load_texture(name)
    assert not list(brodatz.cache_folder().glob("*"))


def test_the_data_folder_comes_before_the_network(server, tmp_path, monkeypatch):
    Image.fromarray(PIXELS.T).save(tmp_path / "D1.gif")
    monkeypatch.setenv("TEXMGRF_DATA", str(tmp_path))
    assert texmgrf.load_texture("D1").shape == (1, 13, 11)
    assert not server


def test_every_scan_but_d14_has_a_checksum():
    assert {f"{name}.gif" for name in brodatz.NAMES} - set(brodatz.checksums()) == {"D14.gif"}


@pytest.mark.parametrize("most", [200, 4000])
@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.uint32, np.uint16])
def test_pixels_are_written_on_the_scale_they_were_read(tmp_path, dtype, most):
    samples = (DEEP[..., 0] % most).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", samples)
    picture = read_picture(tmp_path / "a.tif")
    np.testing.assert_array_equal(picture.with_pixels(picture.image("a")).samples[..., 0], samples)


@pytest.mark.parametrize(
    ("picture", "name", "reason"),
    [
        (Picture(PIXELS[..., None], np.full_like(PIXELS, 200)), "a.bmp", "lose transparency"),
        (Picture(np.zeros((1, 16_384, 1), np.uint8)), "a.webp", "too long"),
    ],
)
def test_a_format_that_cannot_hold_the_picture_is_refused(tmp_path, picture, name, reason):
    with pytest.raises(texmgrf.InputError, match=reason):
        write_picture(picture, tmp_path / name)


@pytest.mark.parametrize("count", [7, 1000])
def test_the_nearest_center_is_found_among_few_and_many(count):
    centers = torch.randn(count, 12)
    owners = torch.randint(count, (2500,))
    assert torch.equal(nearest(centers[owners] + 0.01 * torch.randn(2500, 12), centers), owners)
