"""Coloring the lattice, so that the sites of a color can be drawn at once."""

import itertools

import numpy as np
import torch
from hypothesis import example, given
from hypothesis import strategies as st

from texmgrf import features as ft
from texmgrf.sampling.coloring import site_colors
from texmgrf.sampling.lattice import PLANES, Lattice
from texmgrf.sampling.plan import Plan

offsets = st.tuples(st.integers(-18, 18), st.integers(-18, 18)).filter(any)
placed_arms = st.lists(
    st.tuples(
        st.lists(offsets, min_size=1, max_size=3, unique=True), st.sampled_from(list(PLANES))
    ),
    min_size=1,
    max_size=3,
)
CPU = torch.device("cpu")


@given(
    placed_arms,
    st.permutations([4, 40, 90]).flatmap(
        lambda most: st.tuples(*[st.integers(1, x) for x in most])
    ),
    st.booleans(),
)
@example([([(17, 3), (-2, 16)], "xy"), ([(5, 5)], "xz")], (37, 83, 97), True)
def test_no_two_sites_of_a_color_share_a_clique_or_are_neighbors(placed, sides, periodic):
    features = [ft.Cooccurrence(2, arms) for arms, _ in placed]
    planes = [plane for _, plane in placed]
    flat, sizes = site_colors(Plan(features, Lattice(sides, periodic), planes), CPU)
    assert flat.bincount(minlength=len(sizes)).tolist() == sizes
    colors = flat.view(sides).numpy()

    shifts = list(np.eye(3, dtype=int))
    for feature, plane in zip(features, planes, strict=True):
        sites = np.zeros((len(feature.sites), 3), int)
        sites[:, PLANES[plane]] = feature.sites
        if periodic or (np.ptp(sites, 0) < sides).all():
            shifts += [first - second for first, second in itertools.combinations(sites, 2)]
    for shift in shifts:
        is_pair = np.full(sides, bool((shift % sides).any()))
        if not periodic:
            came_from = np.indices(sides) - shift[:, None, None, None]
            is_pair &= ((came_from >= 0) & (came_from < np.reshape(sides, (3, 1, 1, 1)))).all(0)
        assert (colors != np.roll(colors, shift, (0, 1, 2)))[is_pair].all()


def test_a_torus_of_prime_sides_needs_hardly_more_colors_than_an_even_one():
    block = ft.Cooccurrence(2, [(dy, dx) for dy in range(3) for dx in range(3)][1:])

    def colors(sides):
        return len(site_colors(Plan([block] * 3, Lattice(sides, True), ["xy", "xz", "yz"]), CPU)[1])

    assert colors((67, 71, 73)) < 1.5 * colors((64, 64, 64))
