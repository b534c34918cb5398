"""What a model says when it lacks the part that is asked for."""

import pytest

import texmgrf


def test_a_model_without_a_layout_field_says_so(restorer):
    with pytest.raises(texmgrf.InputError, match=r"layout_field cannot use .*recipe='default'"):
        _ = restorer.layout_field
