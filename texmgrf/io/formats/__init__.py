"""The image file formats. Libraries decode and encode them, and each has one job.

| Library     | Job                                                                             |
|-------------|---------------------------------------------------------------------------------|
| Pillow      | PNG, JPEG, WebP, GIF, BMP, TGA and the rarer formats; a TIFF's LAB or YCbCr     |
| imagecodecs | The samples that Pillow would cut, of PNG, AVIF and JPEG 2000; PNG's and TIFF's |
|             | compression                                                                     |
| tifffile    | TIFF, and the tags of any EXIF block                                            |
| OpenImageIO | OpenEXR, Radiance, PFM and JPEG XL; the samples of SGI                          |
| netpbmfile  | PBM, PGM and PPM                                                                |
| pillow_heif | HEIC                                                                            |

A module here that reads has `decode(path, name, page)`, which returns a `Picture` and the number of
pages. `name` is what messages call the file, and `page` is None unless one was asked for. If there
are too few pages, any may be returned. It may raise any exception for a damaged file:
`reading.read_picture` turns that into an `InputError`. If all pages are worth reading, it has
`page_numbers(path)` too. A module that writes has `encode(picture, kind)`, which returns bytes.
"""

import importlib
from types import ModuleType

RAW_ADVICE = "is a raw photograph (DNG, CR2, NEF or the like); develop it to a TIFF or PNG."


def codec(name: str) -> ModuleType:
    """Import one of these modules. Its library is thus loaded only when a file needs it."""
    return importlib.import_module(f"{__name__}.{name}")
