"""TIFF of any depth, with its bands, tags and other pages."""

import contextlib
import io
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL import Image, TiffImagePlugin

from texmgrf.images.formats import pillow
from texmgrf.images.metadata import EXIF_HEADER, ORIENTATION, Metadata
from texmgrf.images.picture import Picture, on_16_bits
from texmgrf.support.errors import pixel_count, whole_number

_XMP, _PROFILE, _EXIF, _GPS, _INTEROPERABILITY = 700, 34675, 34665, 34853, 40965
# Description, make, model, software, date, artist and copyright: EXIF has them too.
_SHARED_TAGS = (270, 271, 272, 305, 306, 315, 33432)
# How the pixels were stored, and what `Metadata` has fields for.
_REWRITTEN_TAGS = {
    *range(254, 267),
    273,
    ORIENTATION,
    *range(277, 285),
    292,
    293,
    296,
    317,
    *range(320, 326),
    330,
    *range(338, 342),
    347,
    *range(512, 533),
    32997,
    32998,
    _XMP,
    _PROFILE,
    _EXIF,
    _GPS,
}
_UNSPECIFIED, _PREMULTIPLIED, _STRAIGHT = range(3)  # kinds of extra samples
_MOST_BANDS = 256


def decode(stream: BinaryIO, path: Path, name: str, page: int) -> tuple[Picture, int]:
    """The page, and how many there are."""
    with tifffile.TiffFile(stream, offset=0) as file:
        count = len(file.pages)
        chosen: Any = file.pages[min(page, count - 1)]
        pixel_count(name, chosen.imagelength * chosen.imagedepth, chosen.imagewidth)
        whole_number(f"The number of bands of {name}", chosen.samplesperpixel, 1, _MOST_BANDS)
        is_plain = chosen.photometric in (0, 1, 2) and np.min(chosen.bitspersample) >= 8
        picture = _bands(chosen) if is_plain else _converted(file, chosen, stream, name)
        metadata = _metadata(file, chosen, stream, picture.metadata)
        if not page:
            metadata = replace(metadata, unread=(*metadata.unread, *_beyond_the_first(file)))
        if count > 1:
            metadata = replace(metadata, native={**metadata.native, "other pages": path})
        turn = int(chosen.tags.valueof(ORIENTATION, 1))
        return replace(picture, metadata=metadata).turned(turn if is_plain else 1), count


def _is_truncated(file: Any) -> bool:
    """Whether slices follow with no directory of their own, as in ImageJ's large files."""
    with contextlib.suppress(Exception):
        return len(file.pages) == 1 and file.series[0].size > file.pages.first.size
    return False


def _beyond_the_first(file: Any) -> list[str]:
    """What copying the other pages would miss."""
    pointers = {330, _EXIF, _GPS}
    has_more = any(pointers & set(file.pages[n].tags.keys()) for n in range(1, len(file.pages)))
    return ["other slices"] * _is_truncated(file) + ["later pages' EXIF or sub-images"] * has_more


def _bands(page: Any) -> Picture:
    samples, bits = page.asarray(), page.bitspersample
    samples = np.atleast_3d(np.moveaxis(samples, 0, -1) if page.axes.startswith("S") else samples)
    if "Z" in page.axes:
        raise ValueError("it is a volume")
    if samples.dtype == np.uint16 and bits < 16:
        samples = on_16_bits(samples, 2**bits - 1)
    count = samples.shape[2]
    kinds = list(page.extrasamples) or [_STRAIGHT] * (count == (4 if page.photometric == 2 else 2))
    alpha = next((at for at, kind in enumerate(kinds, count - len(kinds)) if kind), None)
    bands = [at for at in range(count) if at != alpha]
    used = 3 if len(bands) >= 3 else 1
    colors = samples[..., bands[:used]]
    if page.photometric == 0:  # zero is white
        colors = ~colors if colors.dtype.kind == "u" else 1 - colors
    layout = {"_is_rgb": page.photometric == 2, "_alpha_at": alpha}
    return Picture(
        colors,
        None if alpha is None else samples[..., alpha],
        Metadata(native=layout),
        {f"band {at + 1}": samples[..., at] for at in bands[used:]},
        is_premultiplied=alpha is not None and kinds[alpha - count] == _PREMULTIPLIED,
    )


def _converted(file: Any, page: Any, stream: BinaryIO, name: str) -> Picture:
    """Palettes, CMYK, YCbCr and the like, by Pillow. It cannot open a big-endian BigTIFF."""
    index = page.index
    if file.is_bigtiff and file.byteorder == ">":
        stream, index = io.BytesIO(), 0
        with tifffile.TiffWriter(stream, byteorder=file.byteorder) as writer:
            _copy(page, writer)
    stream.seek(0)
    picture = pillow.decode(stream, name, index)[0]
    unread = [lost for lost in picture.metadata.unread if lost != "other frames"]
    unread += ["16-bit depth"] * bool(np.max(page.bitspersample) > 8)
    return replace(picture, metadata=Metadata(unread=tuple(unread)))


def _metadata(file: Any, page: Any, stream: BinaryIO, begun: Metadata) -> Metadata:
    exif, resolution = Image.Exif(), None
    for code in _SHARED_TAGS:
        value = page.tags.valueof(code)
        if isinstance(value, str) and value and not value.startswith(('{"shape"', "tifffile.py")):
            exif[code] = value.encode()
    with contextlib.suppress(Exception):  # damaged EXIF is no reason to refuse the pixels
        whole = Image.Exif()
        whole.bigtiff, whole.endian = file.is_bigtiff, file.byteorder
        whole.load_from_fp(stream, page.offset)
        for code in {_EXIF, _GPS} & set(whole):
            exif[code] = {k: v for k, v in whole.get_ifd(code).items() if k != _INTEROPERABILITY}
    if page.resolutionunit != 1 and "XResolution" in page.tags and min(page.resolution) > 0:
        resolution = page.get_resolution("inch")
    tags = _raw_tags(page)
    is_rearranged = page.axes.startswith("S") or page.photometric not in (0, 1, 2)
    if _is_truncated(file) or (is_rearranged and page.is_shaped):  # its shape will be wrong
        tags = [tag for tag in tags if tag[0] != 270]
    native = {**begun.native, "_tags": tags, "_byteorder": file.byteorder}
    if any(code not in _SHARED_TAGS for code, *_ in tags):
        native["TIFF tags"] = True
    if "XResolution" in page.tags and page.tags.valueof(ORIENTATION, 1) <= 4:
        fractions = [page.tags.valueof(code, page.tags.valueof(282)) for code in (282, 283)]
        native["_resolution"] = fractions, page.resolutionunit  # as it was given, in any unit
    xmp = page.tags.valueof(_XMP)
    return Metadata(
        None if any("colors" in lost for lost in begun.unread) else page.tags.valueof(_PROFILE),
        resolution,
        exif.tobytes().removeprefix(EXIF_HEADER) if exif else None,
        xmp.encode() if isinstance(xmp, str) else xmp and bytes(xmp),
        kind="TIFF",
        native=native,
        unread=begun.unread + ("sub-images",) * bool(page.subifds),
    )


def _raw_tags(page: Any, also: tuple[int, ...] = ()) -> list[Any]:
    """In the file's byte order. A tag that points to a directory cannot be moved."""
    return [
        tag.astuple()
        for tag in page.tags
        if (tag.code in also or tag.code not in _REWRITTEN_TAGS)
        and tag.dtype not in (13, 18)
        and tag.count
        and tag.code != _INTEROPERABILITY
    ]


def _copy(page: Any, writer: Any) -> None:
    """The same samples and tags, compressed without loss."""
    is_decoded_to_rgb = page.photometric == 6 and page.compression in (6, 7)
    is_packed = page.dtype.kind == "u" and page.bitspersample not in (8, 16, 32, 64)
    writer.write(
        page.asarray(),
        photometric="rgb" if is_decoded_to_rgb else page.photometric,
        planarconfig=page.planarconfig if page.samplesperpixel > 1 else None,
        extrasamples=page.extrasamples or None,
        colormap=page.colormap,
        bitspersample=page.bitspersample if is_packed else None,
        subfiletype=page.subfiletype,
        resolution=page.resolution,
        resolutionunit=page.resolutionunit,
        extratags=_raw_tags(page, (ORIENTATION, _XMP, _PROFILE)),
        compression=None if is_packed else "zlib",
        metadata=None,
        software=False,
    )


def encode(picture: Picture) -> bytes:
    metadata, exif = picture.metadata, picture.metadata.tags()
    native = metadata.native if metadata.kind == "TIFF" else {}
    extras = [(plane, _UNSPECIFIED) for plane in picture.spare.values()]
    channels = picture.samples.shape[2]
    if picture.alpha is not None:
        kind = _PREMULTIPLIED if picture.is_premultiplied else _STRAIGHT
        extras.insert(max((native.get("_alpha_at") or 0) - channels, 0), (picture.alpha, kind))
    samples = np.dstack([picture.samples, *(plane for plane, _ in extras)])
    is_rgb = channels == 3 and native.get("_is_rgb", True)
    tags = list(native["_tags"]) if native else _as_tags(exif)
    in_inches = metadata.resolution, "inch" if metadata.resolution else "none"
    resolution, unit = native.get("_resolution", in_inches)
    tags += [(_XMP, "B", len(metadata.xmp), metadata.xmp, True)] if metadata.xmp else []
    # tifffile writes no pointer to a directory, so a tag of the code before stands in for it.
    directories = {code: found for code in (_EXIF, _GPS) if (found := exif.get_ifd(code))}
    tags += [(code - 1, "I", 1, 0, True) for code in directories]
    with tifffile.TiffWriter(
        buffer := io.BytesIO(), byteorder=native.get("_byteorder", "<")
    ) as writer:
        writer.write(
            samples[..., 0] if samples.shape[2] == 1 else samples,
            photometric="rgb" if is_rgb else "minisblack",
            planarconfig="contig" if samples.shape[2] > 1 else None,
            extrasamples=[_UNSPECIFIED] * (0 if is_rgb else channels - 1) + [k for _, k in extras]
            or None,
            iccprofile=metadata.profile,
            resolution=resolution,
            resolutionunit=unit,
            extratags=tags,
            compression="zlib",
            metadata=None,
            software=False,
        )
        if "other pages" in native:
            with tifffile.TiffFile(native["other pages"]) as source:
                for index in range(1, len(source.pages)):
                    _copy(source.pages[index], writer)
    return _with_directories(buffer.getvalue(), directories)


def _as_tags(exif: Image.Exif) -> list[Any]:
    """EXIF's first directory, as tifffile takes tags. Pillow has read its text as Latin-1."""
    tags: list[Any] = []
    for code, value in exif.items():
        if code in _REWRITTEN_TAGS:
            continue
        if isinstance(value, str):
            tags.append((code, "s", 0, value.encode("latin-1", "replace"), True))
        elif isinstance(value, bytes):
            tags.append((code, "B", len(value), value, True))
        elif numbers := np.atleast_1d(np.array(value, float)).tolist():
            is_short = all(x.is_integer() and 0 <= x < 65536 for x in numbers)
            tags.append(
                (
                    code,
                    "H" if is_short else "d",
                    len(numbers),
                    [int(x) for x in numbers] if is_short else numbers,
                    True,
                )
            )
    return tags


def _with_directories(content: bytes, directories: dict[int, Any]) -> bytes:
    result = bytearray(content)
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        for code, entries in directories.items():
            result += bytes(len(result) % 2)
            place = file.pages.first.tags[code - 1].offset
            struct.pack_into(f"{file.byteorder}HHII", result, place, code, 4, 1, len(result))
            directory = TiffImagePlugin.ImageFileDirectory_v2(content[:8], group=code)
            for key, value in entries.items():
                if isinstance(value, str):  # also where the standard wants a number
                    directory.tagtype[key], value = 2, value.encode("latin-1", "replace")
                if key != _INTEROPERABILITY:
                    directory[key] = value
            result += directory.tobytes(len(result))
    return bytes(result)
