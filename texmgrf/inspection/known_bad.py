"""Count how many known bad parts each of several thresholds would catch."""

import bisect
import math
import statistics
from collections import Counter
from pathlib import Path

from texmgrf.inspection.inspector import FALSE_ALARM_BOUNDS, Inspector, Judged, Skipped
from texmgrf.inspection.report import Catch, Catches

_RATES = (0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
_HALVINGS = 20  # which find a rate to within a ten-thousandth of itself


class KnownBad:
    """The tally of a run's known bad parts, whose files are given by their relative names."""

    def __init__(self, inspector: Inspector, files: dict[str, Path]) -> None:
        self._inspector = inspector
        self._files = files
        self._paths = {path.resolve() for path in files.values()}
        self._counted: set[Path] = set()
        criteria = inspector.criteria
        self._present_rate = criteria.false_alarm_rate if criteria.threshold is None else None
        self._other_rates = [rate for rate in _RATES if rate != self._present_rate]
        self._caught: Counter[float] = Counter()
        self._sizes: list[int] = []  # in pixels
        self._missed: list[str] = []
        self._unjudged: list[str] = []

    def add(self, outcome: Judged | Skipped) -> None:
        """Count a page that has been inspected, if it is of a known bad part."""
        path = outcome.page.path.resolve()
        if path not in self._paths:
            return
        self._counted.add(path)
        if isinstance(outcome, Skipped):
            self._unjudged.append(outcome.page.label)
            return
        self._sizes.append(outcome.defects.pred_mask.numel())
        if not outcome.defects.pred_label:
            self._missed.append(outcome.page.label)
        self._caught.update(self._catching_rates(outcome))

    def catches(self) -> Catches | None:
        """Inspect the bad parts that were not added, and return the tally, if there are any."""
        if not self._files:
            return None
        rest = {
            name: path for name, path in self._files.items() if path.resolve() not in self._counted
        }
        if rest:
            for outcome in self._inspector.each(rest, "trying bad parts"):
                self.add(outcome)
        rows = self._rows() if self._sizes else []
        return Catches(rows, len(self._sizes), self._missed, self._unjudged)

    def _catching_rates(self, judged: Judged) -> list[float]:
        """Return the other rates at which a page is flagged.

        Its score does not tell, since `least_area` and stains depend on the threshold too. But
        what one rate flags, any higher one does, so two or three more inspections settle them all.
        """

        def is_flagged(rate: float) -> bool:
            is_caught_now = bool(judged.defects.pred_label)
            if self._present_rate is not None and is_caught_now == (rate > self._present_rate):
                return is_caught_now
            return self._inspector.flags_at(judged, rate)

        return self._other_rates[bisect.bisect_left(self._other_rates, True, key=is_flagged) :]

    def _rows(self) -> list[Catch]:
        rows = [
            Catch(rate, self._thresholds(rate), self._caught[rate]) for rate in self._other_rates
        ]
        caught = len(self._sizes) - len(self._missed)
        given = self._inspector.criteria.threshold
        if given is None:
            rate = self._inspector.criteria.false_alarm_rate
            present = Catch(rate, self._thresholds(rate), caught, is_present=True)
        else:
            present = Catch(self._rate_of(given), (given, given), caught, is_present=True)
        return sorted([*rows, present])

    def _thresholds(self, rate: float) -> tuple[float, float]:
        """Return the least and the greatest threshold that a rate gives to parts of these sizes."""
        thresholds = [self._inspector.detector.threshold(size, rate) for size in set(self._sizes)]
        return min(thresholds), max(thresholds)

    def _rate_of(self, threshold: float) -> float:
        """Return the false-alarm rate that a threshold stands for, on a part of the median size."""
        size = statistics.median_low(self._sizes)
        low, high = FALSE_ALARM_BOUNDS
        for _ in range(_HALVINGS):
            middle = math.sqrt(low * high)
            if self._inspector.detector.threshold(size, middle) > threshold:
                low = middle
            else:
                high = middle
        return high
