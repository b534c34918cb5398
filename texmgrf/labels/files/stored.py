"""One slice of labels as its source stores it, and a stack of them that is read on demand."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from texmgrf.io.picture import Picture
from texmgrf.labels.files.pixel_size import PixelSize


@dataclass(frozen=True)
class Slice:
    """An upright image whose values have not been scaled.

    Attributes:
        samples: The (H, W, 1) values or palette indices, or the (H, W, 3) colors.
        known: The (H, W) mask of the pixels that are not transparent, NaN or marked as no data.
        palette: The (N, 4) uint8 colors with their alpha, if the samples are indices.
        pixel_size: The size that the file states, if any.
        is_lossy: Whether the file is a JPEG.
    """

    samples: np.ndarray
    known: np.ndarray
    palette: np.ndarray | None = None
    pixel_size: PixelSize | None = None
    is_lossy: bool = False

    @classmethod
    def of(cls, picture: Picture, palette: np.ndarray | None = None) -> "Slice":
        """The slice that a picture shows. With a palette, the picture's samples are indices."""
        samples = picture.samples.astype(picture.samples.dtype.newbyteorder("="), copy=False)
        known = np.isfinite(samples).all(2)
        transparent = picture.transparent()
        if transparent is not None:
            known &= ~transparent.numpy()
        size = PixelSize.of_dpi(picture.metadata.resolution)
        return cls(samples, known, palette, size, is_lossy=picture.metadata.kind == "JPEG")

    @classmethod
    def of_array(cls, values: np.ndarray) -> "Slice":
        """The slice of (H, W, C) values, which may be a masked array."""
        plain = cls.of(Picture.of(np.asarray(values)))
        return plain.without(np.asarray(np.ma.getmaskarray(values).any(2)))

    def without(self, unusable: np.ndarray) -> "Slice":
        """Return a copy in which the pixels of an (H, W) mask are not known."""
        return replace(self, known=self.known & ~unusable)

    def colors(self) -> np.ndarray:
        """The (H, W, C) samples, with a palette's colors in place of its indices."""
        return self.samples if self.palette is None else self.palette[self.samples[..., 0], :3]


class Stack(NamedTuple):
    """The slices of one source. A single image is a stack of one.

    Attributes:
        depth: The number of slices.
        area: The pixels of the first.
        read: Yields the slices with the given indices.
    """

    depth: int
    area: int
    read: Callable[[Sequence[int]], Iterator[Slice]]

    @classmethod
    def of_array(cls, values: np.ndarray) -> "Stack":
        """The stack of (D, H, W, C) values."""
        depth, height, width, _ = values.shape
        return cls(depth, height * width, lambda at: (Slice.of_array(values[i]) for i in at))
