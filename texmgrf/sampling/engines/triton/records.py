"""Cliques as rows of integers, for the kernel that bins any built-in family.

A record is its length and its table's start, then for each factor a head and its pixels.
A head is: is linear, multiplier, last bin, bias or low, shift or high, and the number of pixels.
A pixel is: dy, dx and its weight.
"""

from texmgrf.features.base import Feature, Linear, Offset
from texmgrf.features.joint import factors_of
from texmgrf.sampling.plan import Plan


def can_fuse(plan: Plan) -> bool:
    return all(factors_of(family.feature) for family in plan.general)


def record(feature: Feature, start: int, seen_from: Offset = (0, 0)) -> list[int]:
    numbers = [start]
    for form, sites, bins, multiplier in factors_of(feature):
        if isinstance(form, Linear):
            weights, *bounds = form.fixed
        else:
            weights, bounds = (0,) * len(sites), [form.low, form.high]
        numbers += [isinstance(form, Linear), multiplier, bins - 1, *bounds, len(sites)]
        for (y, x), weight in zip(sites, weights, strict=True):
            numbers += [y - seen_from[0], x - seen_from[1], weight]
    return [len(numbers) + 1, *numbers]


def cliques_around_a_site(plan: Plan) -> list[int]:
    """Of the general families, end to end. A clique that holds the site twice counts once."""
    numbers, (height, width) = [], plan.size
    for family in plan.general:
        roles = {(y % height, x % width): (y, x) for y, x in family.feature.sites}
        for role in roles.values():
            numbers += record(family.feature, family.start, role)
    return numbers
