"""The size of an image, and the axes along which it wraps around."""

from collections.abc import Sequence
from typing import NamedTuple

from texmgrf.support.errors import InputError

Size = tuple[int, int]  # (height, width)


class Wraps(NamedTuple):
    """The axes along which an image is periodic. It is true if there is any.

    Attributes:
        y: Whether its top joins its bottom.
        x: Whether its left joins its right.
    """

    y: bool
    x: bool

    @classmethod
    def of(cls, tileable: object) -> "Wraps":
        """Check and convert a task's `tileable` argument."""
        if not isinstance(tileable, bool) and tileable not in ("x", "y"):
            raise InputError(f"tileable is {tileable!r}; give True, False, 'x' or 'y'.")
        return cls(y=tileable in (True, "y"), x=tileable in (True, "x"))

    def __bool__(self) -> bool:
        return self.y or self.x

    def canvas(self, size: Sequence[int], larger: Sequence[int]) -> tuple[int, int]:
        """Return the size on which to make an image of `size`.

        An axis that wraps must have its exact length. Any other takes the `larger` one, and the
        excess is cut off afterward.
        """
        height = size[0] if self.y else larger[0]
        width = size[1] if self.x else larger[1]
        return height, width


TORUS = Wraps(y=True, x=True)
