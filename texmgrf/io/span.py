"""Mapping measurements in a unit of their own, such as heights in meters, to [0, 1] and back."""

from typing import NamedTuple

import numpy as np

_NO_DATA = 1e30  # maps mark missing values with the largest floats, which would swamp the others


class Span(NamedTuple):
    """The stored values that stand for 0 and for 1."""

    low: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Span | None":
        """Return the range of the values, or None if they have none."""
        if values.dtype.kind == "f":
            values = values[np.abs(values) < np.float64(_NO_DATA)]
        if not values.size or float(values.min()) == float(values.max()):
            return None
        return cls(float(values.min()), float(values.max()))

    def floats(self, samples: np.ndarray) -> np.ndarray:
        """Map samples to float32 in [0, 1]."""
        shares = (samples.astype(np.float64) - self.low) / (self.high - self.low)
        return shares.clip(0, 1).astype(np.float32)

    def samples(self, floats: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Undo `floats`, to the nearest values of this type."""
        values = self.low + floats.astype(np.float64).clip(0, 1) * (self.high - self.low)
        if dtype.kind == "f":
            return values.astype(dtype)
        most = np.nextafter(float(np.iinfo(dtype).max), 0)  # a float rounds 64 bits' maximum up
        return np.minimum(values, most).round().astype(dtype)
