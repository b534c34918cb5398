"""Small materials for the tests of guides, mixes, cutouts and maps."""

import numpy as np
import torch
from PIL import Image, ImageDraw
from scipy import ndimage


def grain(seed, blur=1.0, size=(96, 96)):
    """(1, H, W) smooth noise of deviation 1."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=size), blur)
    return torch.tensor(noise / noise.std()).float()[None]


def color(*values):
    return torch.tensor(values).float()[:, None, None]


def moss(seed=1):
    return color(0.4, 0.6, 0.2) + 0.05 * grain(seed)


def rock(seed=2):
    return color(0.55, 0.5, 0.5) + 0.08 * grain(seed, 2.0)


def is_moss(image):
    return image[1] - image[2] > 0.2


def disk(side, radius):
    return torch.tensor(np.hypot(*(np.indices((side, side)) - side / 2)) < radius)


def leaves():
    """(96, 96, 4) uint8 leaves on clear black."""
    image = Image.new("RGBA", (96, 96))
    for x, y, green in np.random.default_rng(0).integers((-8, -8, 130), (96, 96, 220), (50, 3)):
        ImageDraw.Draw(image).ellipse((x, y, x + 15, y + 10), (40, int(green), 30, 255))
    return np.array(image)


def step_between(left, right):
    """The step from one (C, H, W) image into another at its right, in usual steps."""
    return float((left[..., -1] - right[..., 0]).abs().mean() / left.diff().abs().mean())
