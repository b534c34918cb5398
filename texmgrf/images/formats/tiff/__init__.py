"""Reading and writing TIFF of any depth, with its bands, tags and other pages.

The decoder leaves these entries in `Metadata.native`, from which the encoder restores the file:

- "_tags": the tags to copy, in the byte order that "_byteorder" gives.
- "_resolution": the two resolutions and their unit, exactly as the file gave them.
- "_is_rgb": whether three bands are red, green and blue, and not just the first three.
- "_alpha_at": the index of the alpha band, or None.
- "other pages": the path of a multi-page file, from which the later pages are copied.
- "TIFF tags": present if some of the tags have no place in another format.
"""

from texmgrf.images.formats.tiff.decoding import decode
from texmgrf.images.formats.tiff.encoding import encode

__all__ = ["decode", "encode"]
