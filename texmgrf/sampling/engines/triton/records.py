"""Cliques as rows of integers, from which the kernels bin any built-in family.

A family's bin joins the bins of one or more factors, each a comparison or a linear form.

    record  its length, its table's start, and then for each factor a head and its pixels
    head    is linear, multiplier, last bin, bias or low, shift or high, the number of pixels
    pixel   dy, dx, weight

`cliques.py` reads them on the device.
"""

from texmgrf.features.base import Feature, Offset
from texmgrf.features.forms import Linear
from texmgrf.features.joint import factors_of
from texmgrf.sampling.plan import Plan


def can_fuse(plan: Plan) -> bool:
    """Whether every general family can be written as a record. A user's own cannot."""
    return all(factors_of(family.feature) for family in plan.general)


def record(feature: Feature, start: int, seen_from: Offset = (0, 0)) -> list[int]:
    """The record of a feature whose table begins at `start`, with offsets from `seen_from`."""
    numbers = [start]
    for form, sites, bins, multiplier in factors_of(feature):
        if isinstance(form, Linear):
            weights = form.fixed.weights
            numbers += [1, multiplier, bins - 1, form.fixed.bias, form.fixed.shift, len(sites)]
        else:
            weights = (0,) * len(sites)
            numbers += [0, multiplier, bins - 1, form.low, form.high, len(sites)]
        for (y, x), weight in zip(sites, weights, strict=True):
            numbers += [y - seen_from[0], x - seen_from[1], weight]
    return [len(numbers) + 1, *numbers]


def cliques_around_a_site(plan: Plan) -> list[int]:
    """The records of all cliques of the general families that hold a site, end to end.

    On a small torus a clique can hold the site twice, and it then counts once.
    """
    height, width = plan.size
    numbers = []
    for family in plan.general:
        roles = {(y % height, x % width): (y, x) for y, x in family.feature.sites}
        for role in roles.values():
            numbers += record(family.feature, family.start, role)
    return numbers
