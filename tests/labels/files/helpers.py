"""Small images of labels."""

import numpy as np
from PIL import Image

from texmgrf.labels.files.slices import LabelExamples

COLORS = np.array([[200, 30, 30], [20, 20, 90], [250, 240, 10]], np.uint8)


def blocks(count=3, seed=0, shape=(16, 24)):
    """uint8 levels from 0 to `count` - 1, in equal shares."""
    levels = np.arange(np.prod(shape)) % count
    return np.random.default_rng(seed).permutation(levels).reshape(shape).astype(np.uint8)


def indexed(indices, colors=COLORS):
    image = Image.fromarray(indices)
    image.putpalette(np.asarray(colors, np.uint8).tobytes())
    return image


def read(source, exclude=None):
    """The legend, and the slices' levels as one array."""
    examples = LabelExamples(source, exclude)
    return examples.legend, np.stack(examples.by_plane["any"])
