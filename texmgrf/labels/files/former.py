# type: ignore
# ruff: noqa
"""The names that have moved or gone, until their users have moved."""

import torch

from texmgrf.labels.files.holes import _painted, _with_levels, as_labels_with_hole
from texmgrf.labels.files.matching import match
from texmgrf.labels.files.reading import open_stack


def slices_in_levels_of(legend, examples):
    return examples.in_levels_of(legend)


def first_slice(source, name):
    return next(open_stack(source, name).read([0]))


class MatchedImage:
    def __init__(self, stored, legend, name):
        self.stored, self.legend = stored, legend
        self.matched = match(stored, legend.key(), name)
        self.levels = torch.from_numpy(self.matched.levels)

    of = classmethod(lambda cls, *arguments: cls(*arguments))

    def painted(self):
        return _painted(self.matched.levels, self.legend)

    def with_levels(self, levels, hole):
        levels, hole = levels.cpu().numpy(), hole.cpu().numpy()
        return _with_levels(self.stored, self.matched, levels, hole, self.legend)
