"""Coloring the lattice, so that the sites of a color can be drawn at once."""

from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import cliques
from texmgrf import features as ft
from texmgrf.sampling.coloring import color_lattice, interactions

offsets = st.tuples(st.integers(-6, 6), st.integers(-6, 6)).filter(any)


@given(
    st.lists(offsets, min_size=1, max_size=4, unique=True),
    st.integers(1, 17),
    st.integers(1, 17),
    st.booleans(),
)
def test_no_two_sites_of_a_color_share_a_clique(arms, height, width, periodic):
    feature = ft.BinaryPattern(2, arms)
    size = (height, width)
    colors = color_lattice(interactions([feature], size, periodic), size, periodic)
    for sites in map(set, cliques(feature, size, periodic)):
        assert len({colors[site] for site in sites}) == len(sites)
