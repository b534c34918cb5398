"""Finding the Brodatz scans (Trygve Randen's set), which may not be redistributed."""

import hashlib
import http.client
import os
import time
import urllib.request
from importlib import resources
from pathlib import Path

from texmgrf.support.errors import InputError
from texmgrf.support.files import write_atomically

SOURCES = (
    "http://www.ux.uis.no/~tranden/brodatz/{name}.gif",
    "https://raw.githubusercontent.com/siilas/brodatz-matlab/"
    "c35459237386635113b62caa91aa6222fb661980/brodatz-textures/{name}.gif",
)
NAMES = tuple(f"D{number}" for number in range(1, 113))
_PATIENCE_SECONDS = 5.0  # a silent host is given up quickly
_DEADLINE_SECONDS = 60.0  # and so is one that trickles
_MOST_BYTES = 2**21  # a scan has under 500 kB


def checksums() -> dict[str, str]:
    """MD5 sums, as listed in DeepMind's NEVIS'22 benchmark. The set has no D14."""
    words = resources.files("texmgrf.images").joinpath("brodatz.md5").read_text().split()
    return dict(zip(words[1::2], words[::2], strict=True))


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "texmgrf"


def _matches(content: bytes, checksum: str) -> bool:
    return hashlib.md5(content, usedforsecurity=False).hexdigest() == checksum


def _fetch(url: str) -> bytes:
    content, deadline = b"", time.monotonic() + _DEADLINE_SECONDS
    with urllib.request.urlopen(url, timeout=_PATIENCE_SECONDS) as response:
        while len(content) <= _MOST_BYTES and (piece := response.read1(2**16)):
            content += piece
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
    return content


def locate(name: str) -> Path:
    """The scan's file: in TEXMGRF_DATA, in the cache, or downloaded into the cache."""
    if folder := os.environ.get("TEXMGRF_DATA"):
        for suffix in (".gif", ".png", ".tif", ".tiff", ".pgm"):
            if (path := Path(folder, name + suffix).expanduser()).is_file():
                return path
    cached, checksum = cache_folder() / f"{name}.gif", checksums().get(f"{name}.gif")
    if cached.is_file() and (checksum is None or _matches(cached.read_bytes(), checksum)):
        return cached
    reason = "it is not in the set that has checksums"
    for source in SOURCES if checksum else ():
        try:
            content = _fetch(source.format(name=name))
        except (OSError, http.client.HTTPException) as error:
            reason = str(getattr(error, "reason", error))
            continue
        if _matches(content, str(checksum)):
            write_atomically(cached, content)
            return cached
        reason = "its checksum is wrong"
    raise InputError(
        f"Cannot download {name} ({reason}). Put {name}.gif in {cached.parent}, "
        "or in a folder that TEXMGRF_DATA names."
    )
