"""The neighborhood of the nonparametric model, by its definition."""

import itertools


def disk(radius):
    span = range(-radius, radius + 1)
    return [(y, x) for y, x in itertools.product(span, span) if 0 < y * y + x * x <= radius**2]
