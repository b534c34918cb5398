"""Streams of random numbers."""

from hypothesis import given
from hypothesis import strategies as st

from texmgrf.support.randomness import Random


@given(st.integers(0, 2**64 - 1), st.integers(0, 63))
def test_every_bit_of_a_seed_counts(seed, bit):
    assert Random(seed).key() != Random(seed ^ 1 << bit).key()
