"""Nesting a field over the labels of one plane's slices, at one octave."""

from collections.abc import Callable
from dataclasses import replace

from texmgrf.labels.layer import LabelLayer
from texmgrf.labels.legend import Legend
from texmgrf.labels.slices import OctaveSlices
from texmgrf.labels.steering import LabelSteps
from texmgrf.learning.history import Lesson
from texmgrf.learning.nesting import Nested, Nesting, calibrated_field
from texmgrf.support.randomness import Random


def learned_layer(
    slices: OctaveSlices,
    legend: Legend,
    nesting: Nesting,
    random: Random,
    run: Callable[[Lesson, Random], Nested],
    is_isotropic: bool,
) -> LabelLayer:
    """Nest one field by `run`. Its targets are those of all the slices, whatever the objective."""
    random = random.fork()
    data = slices.training_levels(random)
    borders = slices.borders.tolist()
    own_nesting = replace(nesting.within(slices.side), step=LabelSteps(nesting.step, borders))
    last_round = run(Lesson(legend, data, own_nesting), random)
    field = calibrated_field(last_round, data, own_nesting, random)
    targets = slices.frequencies(field.features)
    mirrored = slices.frequencies(field.features, mirrored=True) if is_isotropic else None
    return LabelLayer(legend, field, targets, borders, mirrored, slices.variances())
