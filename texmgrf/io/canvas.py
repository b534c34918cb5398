"""Placing an image on a larger canvas."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.io.picture import Picture, full_scale
from texmgrf.support.errors import InputError, one_of, pair, pixel_count
from texmgrf.support.limits import IMAGE_PIXELS

# The shares of the new rows and columns that lie above the image, and to its left.
_ANCHORS = {
    "center": (0.5, 0.5),
    "top": (0, 0.5),
    "bottom": (1, 0.5),
    "left": (0.5, 0),
    "right": (0.5, 1),
    "top_left": (0, 0),
    "top_right": (0, 1),
    "bottom_left": (1, 0),
    "bottom_right": (1, 1),
}


class Margins(NamedTuple):
    """The pixels that a canvas adds on each side, in the order in which torch pads."""

    left: int
    right: int
    top: int
    bottom: int

    @classmethod
    def of(cls, image_size: Sequence[int], size: Sequence[int], anchor: str) -> "Margins":
        """Check the (height, width) of a canvas, and where on it an image is to lie."""
        height, width = pair("size", size, "(height, width)", 1, IMAGE_PIXELS)
        pixel_count("size", height, width)
        above, before = _ANCHORS[one_of("anchor", anchor, _ANCHORS)]
        rows = height - image_size[0]
        columns = width - image_size[1]
        if min(rows, columns) < 0:
            raise InputError(
                f"size is {height}x{width}, but the image is {image_size[0]}x{image_size[1]}; "
                "size can only extend it, and gives the height first."
            )
        left = int(before * columns)
        top = int(above * rows)
        return cls(left, columns - left, top, rows - top)

    def around(self, values: Tensor, fill: float = 0) -> Tensor:
        """Add the margins to (..., H, W) values."""
        return fn.pad(values, self, value=fill)

    def around_picture(self, picture: Picture) -> Picture:
        """Add opaque margins to a picture. Its old pixels keep their place on a map."""

        def padded(planes: np.ndarray) -> np.ndarray:
            widths = [(self.top, self.bottom), (self.left, self.right), (0, 0)]
            return np.pad(planes, widths[: planes.ndim], "edge")

        extended = picture.rearranged(padded)
        widths = ((self.top, self.bottom), (self.left, self.right))
        if picture.alpha is not None:
            opaque = full_scale(picture.alpha, "alpha")
            alpha = np.pad(picture.alpha, widths, constant_values=opaque)
            extended = replace(extended, alpha=alpha)
        if picture.is_void is not None:
            extended = replace(extended, is_void=np.pad(picture.is_void, widths))
        return replace(extended, metadata=picture.metadata.on_canvas(self.left, self.top))
