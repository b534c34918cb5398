"""The bound on a clean image's top score."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from texmgrf.inspection.thresholds import log_bound


@given(st.lists(st.floats(-3, 3), min_size=2, max_size=80))
@example([0.0] * 7 + [1.0])
@example([0.0] * 60 + [3.0])
def test_a_higher_rate_never_raises_the_bound(tops):
    bounds = [log_bound(np.array(tops), rate) for rate in np.geomspace(1e-3, 0.9, 40)]
    assert (np.diff(bounds) <= 1e-12).all()
