"""Telling whether an image is gray, or of one color."""

from torch import Tensor

_FLAT_RANGE = 1e-5  # values that span less are one color
_GLANCE_STRIDE = 37


def is_gray(image: Tensor) -> bool:
    """Whether a (..., C, H, W) image has one channel, or channels that are all equal."""
    return image.shape[-3] == 1 or all(
        bool((rows == rows[..., :1, :, :]).all())
        for rows in (image[..., ::_GLANCE_STRIDE, :], image)  # a few rows of most images settle it
    )


def is_flat(image: Tensor, known: Tensor) -> bool:
    """Whether a (C, H, W) image has just one color where the (H, W) mask `known` is true."""
    for stride in (_GLANCE_STRIDE, 1):  # a few rows of most images settle it
        colors = image[:, ::stride][:, known[::stride]]
        if colors.numel() and (colors.amax(1) - colors.amin(1)).max() >= _FLAT_RANGE:
            return False
    return True
