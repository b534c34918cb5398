"""Finding the scans of the Brodatz textures, in Trygve Randen's set.

They may not be redistributed, so each is downloaded on first use, checked, and kept in a cache.
"""

import os
from importlib import resources
from pathlib import Path

from texmgrf.support.errors import InputError

SOURCES = (
    "http://www.ux.uis.no/~tranden/brodatz/{name}.gif",
    "https://raw.githubusercontent.com/siilas/brodatz-matlab/"
    "c35459237386635113b62caa91aa6222fb661980/brodatz-textures/{name}.gif",
)
NAMES = tuple(f"D{number}" for number in range(1, 113))
_LOCAL_SUFFIXES = (".gif", ".png", ".tif", ".tiff", ".pgm")
_PATIENCE_SECONDS = 5.0  # a silent host is given up quickly


def locate(name: str) -> Path:
    """Return the file of a scan such as "D101": in TEXMGRF_DATA, in the cache, or downloaded."""
    local = _in_data_folder(name)
    if local is not None:
        return local
    cached = cache_folder() / f"{name}.gif"
    checksum = checksums().get(cached.name)
    if checksum is not None:
        _fetch(name, checksum)
    elif not cached.is_file():
        raise _failure(name, "it is not in the set that has checksums")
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


def _fetch(name: str, checksum: str) -> None:
    """Download the scan from the first source whose copy has the checksum, unless it is cached."""
    import pooch

    downloader = pooch.HTTPDownloader(timeout=_PATIENCE_SECONDS)
    for source in SOURCES:
        url = source.format(name=name)
        try:
            pooch.retrieve(
                url, f"md5:{checksum}", f"{name}.gif", cache_folder(), downloader=downloader
            )
            return
        except ValueError:
            reason = "its checksum is wrong"
        except OSError as error:  # one of the network has no short text
            reason = error.strerror or "no source can be reached, or has it"
    raise _failure(name, reason)


def _failure(name: str, reason: str) -> InputError:
    return InputError(
        f"Cannot download {name} ({reason}). Put {name}.gif in {cache_folder()}, "
        "or in a folder that TEXMGRF_DATA names."
    )
