"""Downloading the Brodatz scans, from a local server."""

import hashlib
import http.server
import io
import threading

import numpy as np
import pytest
from PIL import Image

import texmgrf
from tests.io.helpers import PIXELS
from texmgrf.io import brodatz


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


@pytest.mark.parametrize(("name", "reason"), [("D2", "checksum"), ("D3", "no source")])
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
