"""A small slice of labels, and the settings that make a fit of it quick."""

import numpy as np
from PIL import Image
from scipy import ndimage

QUICK = ("recipe=labels", "selectors=[neighborhood]", "recipe.steps=2", "recipe.synthesis_steps=3")
PALETTE = np.array([[9, 9, 9], [200, 30, 30], [1, 2, 3], [20, 20, 90], [250, 240, 10]], np.uint8)
INDICES = np.array([1, 3, 4], np.uint8)


def grains(seed=0, shape=(32, 40)):
    """Blobs of the uint8 levels 0, 1 and 2, in equal shares."""
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), 1.5)
    return np.digitize(smooth, np.quantile(smooth, [1 / 3, 2 / 3])).astype(np.uint8)


def read(path):
    with Image.open(path) as image:
        return np.array(image)


def values_of(array):
    return np.unique(array).tolist()
