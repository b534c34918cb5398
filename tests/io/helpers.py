"""Sample pixels and tags, for the tests of image files and of the commands that change them."""

import numpy as np
import torch
from PIL import Image

from texmgrf.io.reading import read_picture
from texmgrf.io.writing import write_picture

PIXELS = np.random.default_rng(0).integers(0, 256, (11, 13), np.uint8)
DEEP = np.random.default_rng(1).integers(0, 65536, (11, 13, 3), np.uint16)
HOLE = np.zeros((32, 40), bool)
HOLE[12:20, 12:20] = True
NOISE = np.random.default_rng(0).integers(0, 65536, (32, 40, 5), np.uint16)
BYTES = (NOISE >> 8).astype(np.uint8)


def flat_with_hole(color, dtype=np.uint8):
    """One color with a black hole, which is filled without learning."""
    return (
        np.ones((32, 40, *np.shape(color))) * color * ~HOLE.reshape(32, 40, *[1] * np.ndim(color))
    ).astype(dtype)


def whiten(source, output=None):
    """Paint `HOLE` white as a fill would, and write the result, by default over the source."""
    picture = read_picture(source).with_pixels(torch.ones(1, *HOLE.shape), torch.from_numpy(HOLE))
    write_picture(picture, output or source)


def camera_tags(orientation=1):
    exif = Image.Exif()
    exif.update(
        {
            0x8298: "all mine",
            0x0112: orientation,
            0x8769: {0x8827: 200, 0x9003: "2020:01:02 03:04:05", 0x829D: 2.5, 0x9204: -0.5},
            0x8825: {1: "N", 2: (36.0, 51.0, 7.5)},
        }
    )
    return exif


def xmp_packet(attributes="", elements=""):
    namespaces = {
        "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
        "dc": "http://purl.org/dc/elements/1.1/",
        "xmp": "http://ns.adobe.com/xap/1.0/",
        "tiff": "http://ns.adobe.com/tiff/1.0/",
        "GImage": "http://ns.google.com/photos/1.0/image/",
    }
    declarations = " ".join(f'xmlns:{prefix}="{name}"' for prefix, name in namespaces.items())
    description = f"<rdf:Description {attributes}".strip() + f">{elements}</rdf:Description>"
    return f"<rdf:RDF {declarations}>{description}</rdf:RDF>".encode()
