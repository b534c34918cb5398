"""Finding the few distinct values of an image, and saying what is wrong if there are many."""

import numpy as np

from texmgrf.labels.files.stored import NotLabelsError
from texmgrf.support import limits

_LARGEST_LABEL = 2**63 - 1
_MOST_COUNTED = 2**18  # pixels that are sorted for the sake of a message


def distinct(samples: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Number the values of (..., C) samples where the (...) mask `known` is true.

    Returns:
        The (K, C) values as they first occur, and the (...) uint8 number of each pixel's, which is
        K where it is not known. None if there are over `limits.LABELS`.
    """
    pixels = samples.reshape(-1, samples.shape[-1])
    is_left = known.flatten()
    numbers = np.zeros(len(pixels), np.uint8)
    firsts: list[int] = []
    while is_left.any():
        if len(firsts) == limits.LABELS:
            return None
        first = int(is_left.argmax())
        is_same = is_left.copy()
        for channel in pixels.T:
            is_same &= channel == channel[first]
        numbers[is_same] = len(firsts)
        is_left ^= is_same
        firsts.append(first)
    numbers[~known.ravel()] = len(firsts)
    return pixels[firsts], numbers.reshape(known.shape)


def are_labels(samples: np.ndarray) -> bool:
    """Whether (K, C) values are their own labels. Colors and fractions are numbered instead."""
    return samples.shape[1] == 1 and are_whole(samples)


def are_whole(values: np.ndarray) -> bool:
    """Whether all values are whole numbers that fit in 64 bits."""
    return all(x == int(x) and abs(x) <= _LARGEST_LABEL for x in values.ravel().tolist())


def labels_for(samples: np.ndarray) -> np.ndarray:
    """Return the (K,) int64 labels of (K, C) distinct values in ascending order."""
    return samples[:, 0].astype(np.int64) if are_labels(samples) else np.arange(len(samples))


def too_many_values(name: str, pixels: np.ndarray, is_lossy: bool) -> NotLabelsError:
    """The error for an image whose (N, C) usable pixels have over `limits.LABELS` values."""
    stride = -(-len(pixels) // _MOST_COUNTED)
    count = max(len(np.unique(pixels[::stride], axis=0)), limits.LABELS + 1)
    blur = "JPEG compression" if is_lossy else "anti-aliasing or resizing"
    return NotLabelsError(
        f"{name} has {'at least ' if stride > 1 else ''}{count:,} distinct values, and an image of "
        f"labels has 2 to {limits.LABELS}. If it is a photograph or a gray scan, segment it first. "
        f"If {blur} has blurred its labels, give the original; if it has more, merge some."
    )


def listed(values: np.ndarray) -> str:
    """Write (K,) or (K, C) values for a message."""
    rows = values.reshape(len(values), -1).tolist()
    texts = [", ".join(f"{x:.6g}" if isinstance(x, float) else str(x) for x in row) for row in rows]
    return ", ".join(f"({text})" if "," in text else text for text in texts)
