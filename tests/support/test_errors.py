"""The checks of arguments."""

import math

import pytest

from texmgrf.support.errors import InputError, real_number


@pytest.mark.parametrize("value", [10**400, math.inf, math.nan, True, "1"])
def test_what_is_no_finite_number_is_refused(value):
    with pytest.raises(InputError, match="give a finite number"):
        real_number("sigma", value)
