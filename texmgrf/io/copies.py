"""Telling by content that an image is a copy of another, though recompressed or brightened."""

import torch
from torch import Tensor

_POINTS = 40  # along each side, at which images are compared
_STEP = 2  # in pixels: a codec spoils the differences between nearer ones
_LEAST_AGREEMENT = 0.7  # of the signs of those differences; unrelated images have about 0
_LEAST_SIGNS = 100  # an image that is flat at nearly all the points cannot be told from another


class Originals:
    """The images seen so far that are no copies.

    Images are compared by whether the tone rises or falls at many points. Two parts of one design
    share their edges, but not their grain, and grain decides at most points.
    """

    def __init__(self) -> None:
        self._by_size: dict[torch.Size, dict[str, Tensor]] = {}

    def original_of(self, name: str, image: Tensor, known: Tensor) -> str | None:
        """Return the name of the image that a (C, H, W) one copies, or else remember this one."""
        signs = _signs(image, known)
        if signs.count_nonzero() < _LEAST_SIGNS:
            return None
        signs = signs / signs.norm()
        earlier = self._by_size.setdefault(known.shape, {})
        for other_name, other_signs in earlier.items():
            if signs @ other_signs > _LEAST_AGREEMENT:
                return other_name
        earlier[name] = signs
        return None


def _signs(image: Tensor, known: Tensor) -> Tensor:
    """Return on the CPU whether the tone rises along the diagonal, at a grid of points."""
    rows, columns = (
        torch.linspace(0, side - 1 - _STEP, min(_POINTS, side - _STEP)).long()
        for side in known.shape
    )
    here = rows[:, None], columns
    there = rows[:, None] + _STEP, columns + _STEP
    rises = (image[:, *there] - image[:, *here]).mean(0)
    return (rises.sign() * (known[here] & known[there])).flatten().cpu()
