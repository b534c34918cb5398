"""Samples that do not fill 8 or 16 bits: stretching them to do so, and the exact way back."""

import numpy as np


def stretched(stored: np.ndarray, white: int) -> np.ndarray:
    """Bring samples from 0 to `white` to the full scale of uint8, or of uint16 if they need it."""
    dtype = np.uint8 if white <= 255 else np.uint16
    return _rescaled(stored, white, np.iinfo(dtype).max).astype(dtype, copy=False)


def as_stored(samples: np.ndarray, white: int | None) -> np.ndarray:
    """Undo `stretched`. A value that is new goes to the nearest that can be stored."""
    if white is None:
        return samples
    return _rescaled(samples, np.iinfo(samples.dtype).max, white).astype(samples.dtype, copy=False)


def _rescaled(samples: np.ndarray, old_white: int, new_white: int) -> np.ndarray:
    if old_white == new_white:
        return samples
    table = (np.arange(old_white + 1) * (new_white / old_white)).round().astype(np.uint16)
    return table.take(samples, mode="clip")


def short_white(white: int) -> int | None:
    """Return the value of white as `Picture.white` has it: None if it is a type's full scale."""
    return None if white in (255, 65535) else white
