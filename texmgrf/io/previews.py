"""Taking the thumbnails out of metadata, since they would still show what a fill has removed."""

import re
import struct

from texmgrf.io.formats.directory import STRIPS, DirectoryReader

_JPEG = re.compile(rb"\xff\xd8\xff[\xc0\xc4\xdb\xe0-\xef\xfe].*?\xff\xd9", re.DOTALL)
_EXIF_JPEG = (513, 514)  # the tags with the offset and the length of a thumbnail
_LINK_BYTES = 4

# Adobe's thumbnails, and the originals and depth maps that phones embed.
_XMP_NAMES = rb"(?:\w+:Thumbnails|(?:xmpGImg|xapGImg):image|GImage:Data|GDepth:Data)"
_XMP_ELEMENT = re.compile(rb"<(" + _XMP_NAMES + rb")(?:\s[^>]*)?(?<!/)>.*?</\1\s*>", re.DOTALL)
_XMP_ATTRIBUTE = re.compile(rb"\s" + _XMP_NAMES + rb"""\s*=\s*(?:"[^"]*"|'[^']*')""")

_RESOURCE_HEADER = struct.Struct(">4sHB")  # a signature, an ID, and the length of a name
_RESOURCE_LENGTH = struct.Struct(">I")
_THUMBNAIL_RESOURCES = (1033, 1036)
_IPTC_RESOURCE = 1028
_EXIF_RESOURCES = (1058, 1059)
_XMP_RESOURCE = 1060


def without_jpegs(data: bytes) -> bytes:
    """Overwrite each embedded JPEG file with zeros, so that nothing else moves."""
    return _JPEG.sub(lambda found: bytes(len(found[0])), data)


def exif_without_previews(exif: bytes) -> bytes:
    """Unlink and erase the thumbnail of an EXIF block, and any preview in its maker's notes.

    Nothing moves, since the notes may hold offsets from the start of the block.
    """
    reader = DirectoryReader(exif)
    main = reader.first()
    thumbnail = reader.after(main)
    erased = bytearray(exif)
    if thumbnail.entries:
        spans = [(main.link_position, _LINK_BYTES)]
        for offsets, lengths in (_EXIF_JPEG, STRIPS):
            spans += zip(thumbnail.numbers(offsets), thumbnail.numbers(lengths), strict=False)
        for start, length in spans:
            if start > 0:
                erased[start : start + length] = bytes(len(erased[start : start + length]))
    return without_jpegs(bytes(erased))


def xmp_without_previews(xmp: bytes) -> bytes:
    """Return an XMP packet without the images that it embeds."""
    return _XMP_ATTRIBUTE.sub(b"", _XMP_ELEMENT.sub(b"", xmp))


def resources_without_previews(resources: bytes) -> bytes:
    """Return Photoshop's image resources, which hold IPTC's captions too, without thumbnails."""
    kept = []
    start = 0
    while start + _RESOURCE_HEADER.size <= len(resources):
        _, resource_id, name_length = _RESOURCE_HEADER.unpack_from(resources, start)
        length_at = start + _even(_RESOURCE_HEADER.size + name_length)
        data_at = length_at + _RESOURCE_LENGTH.size
        length = int.from_bytes(resources[length_at:data_at])
        if data_at + length > len(resources):
            break
        if resource_id not in _THUMBNAIL_RESOURCES:
            data = _resource_without_previews(resource_id, resources[data_at : data_at + length])
            header = resources[start:length_at] + _RESOURCE_LENGTH.pack(len(data))
            kept.append(header + data.ljust(_even(len(data)), b"\0"))
        start = data_at + _even(length)
    return b"".join(kept) + without_jpegs(resources[start:])


def _resource_without_previews(resource_id: int, data: bytes) -> bytes:
    if resource_id in _EXIF_RESOURCES:
        return exif_without_previews(data)
    if resource_id == _XMP_RESOURCE:
        return xmp_without_previews(data)
    return without_jpegs(data) if resource_id == _IPTC_RESOURCE else data


def _even(length: int) -> int:
    return length + length % 2
