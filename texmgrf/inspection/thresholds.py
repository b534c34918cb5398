"""From the top scores of clean images to a bound that one more of them will keep."""

import math

import numpy as np
from torch import Tensor

USUAL_ALARM_RATE = 0.02
_LEAST_TOP_SCORE = 0.05  # keeps the logarithm finite
_AREA_GROWTH = 0.08  # of a clean image's log top score, for each log of its area
USUAL_SPREAD = 0.2  # of those log tops, over the sets that we measured
_USUAL_WEIGHT = 10  # of that spread, in images: a spread from fewer is mostly chance
_MOST_LOG_THRESHOLD = 50  # keeps the threshold finite
_OUTLYING_PIECE_SHARE = 0.5  # more would lose more catches than it saves alarms
_TAIL_COUNTS = (8, 14)  # of images: from the first on they begin to show their upper tail
_TAIL_WEIGHT = 1.3  # of that tail, relative to a Gaussian one of the same spread
_ODD_DEVIATIONS = 4.0  # a clean image so far above the others' median is left out
_DEVIATION_PER_MAD = 1.483  # a Gaussian's deviation, over its median absolute deviation


def log_top(scores: Tensor, pixels: int) -> float:
    """Return the logarithm of an image's top score, less what its (H, W) usable area explains."""
    top = float(scores.max().clamp(min=_LEAST_TOP_SCORE).log())
    return top - _AREA_GROWTH * math.log(pixels)


def for_area(bound: float, pixels: int) -> float:
    """Turn a bound on `log_top` into the threshold for an image of so many pixels."""
    return math.exp(min(bound + _AREA_GROWTH * math.log(pixels), _MOST_LOG_THRESHOLD))


def log_bound(tops: np.ndarray, false_alarm_rate: float, by_ranks: bool = True) -> float:
    """Return what one more clean image's `log_top` exceeds with that chance, given (N,) others.

    It is Student's prediction bound for the log top score. With enough held-out images their
    order gives a second bound, which assumes no distribution, and `by_ranks` takes the higher one.
    """
    from scipy import special

    tops = np.sort(tops)
    count = len(tops)
    own_spread = robust_spread(tops, least=USUAL_SPREAD / 2)
    own_share = count / (count + _USUAL_WEIGHT)
    spread = own_spread**own_share * USUAL_SPREAD ** (1 - own_share)

    degrees_of_freedom = count + _USUAL_WEIGHT - 1
    median_variance = math.pi / 2 / count  # relative to that of one image

    def by_law(rate: float) -> float:
        quantile = special.stdtrit(degrees_of_freedom, 1 - rate)
        return float(np.median(tops) + spread * quantile * math.sqrt(1 + median_variance))

    if not by_ranks:
        return by_law(false_alarm_rate)
    by_rank = float(tops[min(_rank(count, false_alarm_rate), count) - 1])
    if _rank(count, USUAL_ALARM_RATE) > count:
        # The ranks serve only from a higher rate on, where the bound must not jump up.
        by_rank = min(by_rank, by_law(1 / (count + 1)))
    return max(by_law(false_alarm_rate), by_rank)


def _rank(count: int, false_alarm_rate: float) -> int:
    """The rank, among so many values, of the one that a further value exceeds with that chance."""
    return math.ceil((count + 1) * (1 - false_alarm_rate))


def allowance_for_tail(tops: np.ndarray, false_alarm_rate: float) -> float:
    """Return what to add to `log_bound`, if the (N,) tops are too few for their ranks to serve.

    A top score is a maximum, and so strays farther up than down. The spread of the upper half
    shows by how much, but a handful of images show only chance.
    """
    from scipy import special

    count = len(tops)
    rises = tops[tops > np.median(tops)] - np.median(tops)
    if len(rises) == 0 or _rank(count, false_alarm_rate) <= count:
        return 0.0
    spread = _TAIL_WEIGHT * math.sqrt(np.square(rises).mean())
    quantile = special.stdtrit(count - 1, 1 - false_alarm_rate)
    bound = np.median(tops) + spread * quantile * math.sqrt(1 + math.pi / 2 / count)
    trust = np.interp(count, _TAIL_COUNTS, (0, 1))
    return float(trust * max(bound - log_bound(tops, false_alarm_rate), 0))


def allowance_for_pieces(tops: np.ndarray, false_alarm_rate: float) -> float:
    """Return what to add to `log_bound`, if the (N,) tops are of the pieces of too few images.

    That bound ignores a piece that scores far above the rest. But such a piece is clean too, and
    shows that the texture has rare features, so the bound moves part of the way up to it.
    """
    excess = float(tops.max()) - log_bound(tops, false_alarm_rate)
    return _OUTLYING_PIECE_SHARE * max(excess, 0.0)


def stands_out(values: np.ndarray, least_spread: float) -> np.ndarray:
    return values > np.median(values) + _ODD_DEVIATIONS * robust_spread(values, least_spread)


def robust_spread(values: np.ndarray, least: float) -> float:
    """Estimate a standard deviation in a way that a few odd values do not change."""
    median_deviation = float(np.median(np.abs(values - np.median(values))))
    return max(_DEVIATION_PER_MAD * median_deviation, least)
