"""Reading and writing TIFF of any depth, with its bands, tags and other pages.

The decoder leaves these entries in `Metadata.native`, from which the encoder restores the file:

- "_layout": how the samples were stored, as a `Layout`. It holds for an image of any size.
- "_tags": the directory of the tags to copy.
- "_is_big": whether the file is a BigTIFF.
- "_orientation": the orientation to store the page in again, since the rest of the file has it.
- "_inverted": the floats of a page on which 0 is white, whose inversion rounds them.
- "_source": the path of a file with other pages or sub-images, which are copied or remade.
- "other pages", "overviews", "TIFF tags" and others that name what no other format has room for.
"""

from texmgrf.io.formats.tiff.decoding import decode
from texmgrf.io.formats.tiff.encoding import encode

__all__ = ["decode", "encode"]
