"""One slice of labels as its source stores it, and a stack of them that is read on demand."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from texmgrf.io.palette import OPAQUE, opaque
from texmgrf.io.picture import Picture
from texmgrf.labels.files.pixel_size import PixelSize
from texmgrf.support.errors import InputError


class NotLabelsError(InputError):
    """A source can be read, but not as labels, which is no reason to go on without it."""


@dataclass(frozen=True)
class Slice:
    """An upright image with the values that its source stores, however they are shown.

    Attributes:
        samples: The (H, W, 1) values or palette indices, or the (H, W, 3) colors.
        known: The (H, W) mask of the pixels that are not declared void.
        palette: The (N, 4) uint8 colors with their alpha, if the samples are shown by a LUT.
        hidden: The (H, W) mask of the pixels whose value is shown transparent, or False for none.
            They are known all the same.
        pixel_size: The size that the file states, if any.
        picture: What the slice was read from, with the file's metadata.
    """

    samples: np.ndarray
    known: np.ndarray
    palette: np.ndarray | None = None
    hidden: np.ndarray | bool = False
    pixel_size: PixelSize | None = None
    picture: Picture | None = None

    @classmethod
    def of(cls, picture: Picture) -> "Slice":
        """The slice that a picture stores."""
        stored = picture.stored()
        samples = stored.astype(stored.dtype.newbyteorder("="), copy=False)
        known = np.isfinite(samples).all(2) & ~picture.voids()
        hidden: np.ndarray | bool = False
        if picture.alpha is not None:
            is_clear = picture.opacity().numpy() < 0.5
            if picture.is_keyed:
                hidden = is_clear
            else:
                known &= ~is_clear
        size = PixelSize.of_dpi(picture.metadata.resolution)
        return cls(samples, known, _lookup_table(picture, samples), hidden, size, picture)

    @property
    def is_lossy(self) -> bool:
        """Whether the file is a JPEG."""
        return self.picture is not None and self.picture.metadata.kind == "JPEG"

    def without(self, unusable: np.ndarray) -> "Slice":
        """Return a copy in which the pixels of an (H, W) mask are not known."""
        return replace(self, known=self.known & ~unusable)

    def colors(self) -> np.ndarray:
        """The (H, W, C) samples, with a palette's colors in place of its indices."""
        return self.samples if self.palette is None else self.palette[self.samples[..., 0], :3]


def _lookup_table(picture: Picture, samples: np.ndarray) -> np.ndarray | None:
    """The colors by which values of up to 8 bits are shown, unless those are plain 8-bit grays."""
    if samples.shape[2] > 1 or samples.dtype != np.uint8:
        return None
    if picture.palette is not None:
        return picture.palette.colors
    if picture.white is None and not picture.is_inverted:
        return None
    grays = np.linspace(0, OPAQUE, (picture.white or OPAQUE) + 1).round()[:, None]
    return opaque(grays[::-1] if picture.is_inverted else grays)


@dataclass(frozen=True)
class Stack:
    """The slices of one source, in order. A single image is a stack of one.

    Attributes:
        depth: The number of slices.
        area: The pixels of the first.
        read: Yields the slices with the given indices.
        encode: For a TIFF, returns a file like it that has the given pictures as its slices.
        is_volume: Whether the format says that the slices adjoin, however few they are.
    """

    depth: int
    area: int
    read: Callable[[Sequence[int]], Iterator[Slice]]
    encode: Callable[[Sequence[Picture]], bytes] | None = None
    is_volume: bool = False

    @classmethod
    def of(cls, slices: Sequence[Slice]) -> "Stack":
        """The stack of slices that have been read."""
        return cls(len(slices), slices[0].known.size, lambda indices: (slices[x] for x in indices))

    def read_all(self, name: str) -> list[Slice]:
        """Return every slice, and require that they have one size."""
        slices = list(self.read(range(self.depth)))
        if len({found.known.shape for found in slices}) > 1:
            raise InputError(f"The pages of {name} differ in size; give a stack of one size.")
        return slices
