"""The segments of a JPEG file that hold its EXIF and Photoshop's resources."""

import io
import struct

from PIL import JpegImagePlugin

from texmgrf.io.formats.directory import DirectoryReader
from texmgrf.io.metadata import EXIF_HEADER, resolution_in
from texmgrf.io.previews import resources_without_previews

SIGNATURE = b"\xff\xd8\xff"
_SEGMENT_HEADER = struct.Struct(">2sH")  # a marker, and a length that counts its own two bytes
_MARKER_BYTES = 2
_APP1 = b"\xff\xe1"
_APP13 = b"\xff\xed"
_START_OF_SCAN = b"\xff\xda"
_PHOTOSHOP = b"Photoshop 3.0\0"
_RESOURCE_BYTES = 65_500  # in one segment
_IMAGE_COUNT = 0xB001  # a tag of the index of a multi-picture file


def open_jpeg(content: bytes) -> JpegImagePlugin.JpegImageFile:
    """Open a file's main image. Pillow is not shown its EXIF, of whose faults it would warn."""
    kept = [content[:_MARKER_BYTES]]
    exif = b""
    start = _MARKER_BYTES
    while content.startswith(b"\xff", start) and start + _SEGMENT_HEADER.size <= len(content):
        marker, length = _SEGMENT_HEADER.unpack_from(content, start)
        if marker in (_START_OF_SCAN, b"\xff\xff"):
            break
        end = start + _MARKER_BYTES + length
        data = content[start + _SEGMENT_HEADER.size : end]
        if marker == _APP1 and data.startswith(EXIF_HEADER):
            exif += data.removeprefix(EXIF_HEADER)
        else:
            kept.append(content[start:end])
        start = end
    image = JpegImagePlugin.JpegImageFile(io.BytesIO(b"".join([*kept, content[start:]])))
    if exif:
        image.info["exif"] = exif
        image.info.setdefault("dpi", resolution_in(DirectoryReader(exif).first()))
    return image


def has_other_images(image: JpegImagePlugin.JpegImageFile) -> bool:
    """Whether previews, a gain map or other views follow the main image."""
    return DirectoryReader(image.info.get("mp", b"")).first().number(_IMAGE_COUNT) > 1


def resources_of(image: JpegImagePlugin.JpegImageFile) -> bytes:
    """Return Photoshop's resources, which hold IPTC's captions, without their thumbnails."""
    parts = (
        data.removeprefix(_PHOTOSHOP)
        for marker, data in image.applist
        if marker == "APP13" and data.startswith(_PHOTOSHOP)
    )
    return resources_without_previews(b"".join(parts))


def resource_segments(resources: bytes) -> bytes:
    """Return as many segments as these resources need."""
    segments = b""
    for start in range(0, len(resources), _RESOURCE_BYTES):
        data = _PHOTOSHOP + resources[start : start + _RESOURCE_BYTES]
        segments += _SEGMENT_HEADER.pack(_APP13, len(data) + 2) + data
    return segments
