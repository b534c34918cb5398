"""Finding the few distinct values of an image, and saying what is wrong if there are many."""

import numpy as np

from texmgrf.support.errors import InputError

MOST_LABELS = 16
_MOST_COUNTED = 2**18  # pixels that are sorted for the sake of a message
# A blurred copy of a few labels has most of its pixels near a few values.
_PEAKS = 4
_PEAK_RADIUS = 0.03  # of the range of values
_LEAST_PEAK_SHARE = 0.8


def distinct(samples: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Number the values of (..., C) samples where the (...) mask `known` is true.

    Returns:
        The (K, C) values as they first occur, and the (...) uint8 number of each pixel's, which is
        K where it is not known. None if there are over `MOST_LABELS`.
    """
    pixels = samples.reshape(-1, samples.shape[-1])
    is_left = known.flatten()
    numbers = np.zeros(len(pixels), np.uint8)
    firsts: list[int] = []
    while is_left.any():
        if len(firsts) == MOST_LABELS:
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


def too_many_values(name: str, pixels: np.ndarray, is_lossy: bool) -> InputError:
    """The error for an image whose (N, C) usable pixels have over `MOST_LABELS` values."""
    stride = -(-len(pixels) // _MOST_COUNTED)
    values, counts = np.unique(pixels[::stride], axis=0, return_counts=True)
    amount = (
        f"{len(values):,}" if stride == 1 else f"at least {max(len(values), MOST_LABELS + 1):,}"
    )
    noun = "values" if np.all(values == values[:, :1]) else "colors"
    if len(values) <= 2 * MOST_LABELS and not is_lossy:
        advice = "If they are all labels, merge some; if it is a photograph, use recipe=default."
    elif _has_few_peaks(values.astype(np.float64), counts):
        cause = "JPEG compression" if is_lossy else "anti-aliasing, resizing or JPEG compression"
        advice = (
            f"Most pixels are near a few of them, so {cause} has probably blurred its labels; "
            "give the original as a PNG or TIFF, or threshold this copy."
        )
    else:
        advice = (
            "It seems to be a photograph; segment it first, or use recipe=default. "
            "If it is a smoothed copy of labels, give the original."
        )
    return InputError(
        f"{name} has {amount} distinct {noun}, and an image of labels has 2 to {MOST_LABELS}. "
        + advice
    )


def _has_few_peaks(values: np.ndarray, counts: np.ndarray) -> bool:
    """Whether most pixels lie near a few of the (K, C) values, which have those (K,) counts."""
    radius = _PEAK_RADIUS * np.ptp(values)
    left = counts.copy()
    for _ in range(_PEAKS):
        peak = values[left.argmax()]
        left[np.abs(values - peak).max(1) <= radius] = 0
    return bool(left.sum() <= (1 - _LEAST_PEAK_SHARE) * counts.sum())


def listed(values: np.ndarray) -> str:
    """Write (K,) or (K, C) values for a message."""
    rows = values.reshape(len(values), -1).tolist()
    texts = [", ".join(f"{x:.6g}" if isinstance(x, float) else str(x) for x in row) for row in rows]
    return ", ".join(f"({text})" if "," in text else text for text in texts)
