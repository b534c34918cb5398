"""Finding the scans of the Brodatz textures, in Trygve Randen's set.

They may not be redistributed, so each is downloaded on first use, checked, and kept in a cache.
"""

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
_LOCAL_SUFFIXES = (".gif", ".png", ".tif", ".tiff", ".pgm")
_PATIENCE_SECONDS = 5.0  # a silent host is given up quickly
_DEADLINE_SECONDS = 60.0  # and so is one that trickles
_MOST_BYTES = 2**21  # a scan has under 500 kB
_PIECE_BYTES = 2**16


def locate(name: str) -> Path:
    """Return the file of a scan such as "D101": in TEXMGRF_DATA, in the cache, or downloaded."""
    local = _in_data_folder(name)
    if local is not None:
        return local
    cached = cache_folder() / f"{name}.gif"
    checksum = checksums().get(cached.name)
    is_cached = cached.is_file() and (checksum is None or _matches(cached.read_bytes(), checksum))
    if not is_cached:
        _download(name, checksum, cached)
    return cached


def checksums() -> dict[str, str]:
    """Return each file's MD5 sum, as DeepMind's NEVIS'22 benchmark lists it. There is no D14."""
    words = resources.files("texmgrf.io").joinpath("brodatz.md5").read_text().split()
    sums = words[::2]
    file_names = words[1::2]
    return dict(zip(file_names, sums, strict=True))


def cache_folder() -> Path:
    """Return the folder in which downloaded scans are kept."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(user_cache) / "texmgrf"


def _in_data_folder(name: str) -> Path | None:
    folder = os.environ.get("TEXMGRF_DATA")
    if not folder:
        return None
    for suffix in _LOCAL_SUFFIXES:
        path = Path(folder, name + suffix).expanduser()
        if path.is_file():
            return path
    return None


def _download(name: str, checksum: str | None, target: Path) -> None:
    """Save the scan from the first source whose copy has the checksum."""
    reason = "it is not in the set that has checksums"
    if checksum:
        for source in SOURCES:
            try:
                content = _fetch(source.format(name=name))
            except (OSError, http.client.HTTPException) as error:
                reason = str(getattr(error, "reason", error))
                continue
            if _matches(content, checksum):
                write_atomically(target, content)
                return
            reason = "its checksum is wrong"
    raise InputError(
        f"Cannot download {name} ({reason}). Put {name}.gif in {target.parent}, "
        "or in a folder that TEXMGRF_DATA names."
    )


def _fetch(url: str) -> bytes:
    deadline = time.monotonic() + _DEADLINE_SECONDS
    content = b""
    with urllib.request.urlopen(url, timeout=_PATIENCE_SECONDS) as response:
        while len(content) <= _MOST_BYTES:
            piece = response.read1(_PIECE_BYTES)
            if not piece:
                break
            content += piece
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
    return content


def _matches(content: bytes, checksum: str) -> bool:
    return hashlib.md5(content, usedforsecurity=False).hexdigest() == checksum
