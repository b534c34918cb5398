"""Recognizing raw photographs, of which an ordinary decoder would find only a preview."""

from typing import BinaryIO

from texmgrf.io.formats.directory import SUB_IMAGES, Directory, DirectoryReader
from texmgrf.support.errors import InputError

# What a header holds, by its offset: ORF, RW2, RAF, X3F, MRW and CR2; CR3; CRW; and IIQ.
_SIGNATURES = {
    0: (
        *(b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FUJIFILMCCD-RAW", b"FOVb", b"\0MRM"),
        b"II*\0\x10\0\0\0CR",
    ),
    4: (b"ftypcrx ",),
    6: (b"HEAPCCDR",),
    8: (b"IIIICwaR",),
}
_SUBFILE_TYPE = 254
_WIDTH = 256
_COMPRESSION = 259
_PHOTOMETRIC = 262
_MAKE = 271
_DNG_VERSION = 50706
_SENSOR_PHOTOMETRICS = (32803, 34892)  # a color filter array, and linear raw
# Those of Sony, Epson, Samsung (two), Nikon, Kodak and Pentax.
_SENSOR_COMPRESSIONS = (32767, 32769, 32770, 32772, 34713, 65000, 65535)
_MOST_SEARCHED = 8  # of the pages, and of the sub-images of each


def refuse_by_header(header: bytes, name: str) -> None:
    """Refuse a raw photograph that its first bytes give away."""
    if any(header.startswith(starts, offset) for offset, starts in _SIGNATURES.items()):
        raise _refusal(name)


def refuse_by_tags(stream: BinaryIO, name: str) -> None:
    """Refuse a raw photograph that is a TIFF file, as DNG, NEF, ARW and PEF are."""
    reader = DirectoryReader(stream)
    page = reader.first()
    for _ in range(_MOST_SEARCHED):
        below = [reader.read(offset) for offset in page.numbers(SUB_IMAGES)[:_MOST_SEARCHED]]
        is_preview = page.number(_SUBFILE_TYPE) & 1
        hides_image = is_preview and any(x.number(_WIDTH) > page.number(_WIDTH) for x in below)
        if hides_image or any(map(_is_raw, [page, *below])):
            raise _refusal(name)
        page = reader.after(page)
    stream.seek(0)


def _is_raw(image: Directory) -> bool:
    return (
        image.get(_DNG_VERSION) is not None
        or image.number(_PHOTOMETRIC) in _SENSOR_PHOTOMETRICS
        or (image.number(_COMPRESSION) in _SENSOR_COMPRESSIONS and image.get(_MAKE) is not None)
    )


def _refusal(name: str) -> InputError:
    return InputError(
        f"{name} is a raw photograph (DNG, CR2, NEF or the like); develop it to a TIFF or PNG."
    )
