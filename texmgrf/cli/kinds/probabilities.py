"""The maps of how often each label comes up at each site, among the variants of a run."""

import re
from pathlib import Path

import numpy as np
from torch import Tensor

from texmgrf.cli.kinds.base import Summary
from texmgrf.cli.kinds.label_grid import LabelGrid
from texmgrf.cli.results import Results
from texmgrf.labels.files import volumes
from texmgrf.labels.files.stacks import holds_floats, write_probabilities
from texmgrf.labels.legend import Legend
from texmgrf.support.files import fitting_name

_INFIX = "_probability_"


def is_probability_map(path: Path) -> bool:
    """Whether a file is named as one. The map of a few variants has as few values as labels do."""
    return re.search(rf"{_INFIX}-?\d+$", path.stem) is not None


class ProbabilityMaps(Summary[Tensor]):
    """A map for each label, beside `output`. It is a TIFF if that format holds no floats."""

    def __init__(self, output: Path, legend: Legend, grid: LabelGrid) -> None:
        suffix = output.suffix if holds_floats(output) else ".tif"
        endings = (f"{_INFIX}{label}{suffix}" for label in legend.labels.tolist())
        self._paths = [output.with_name(fitting_name(output.stem, ending)) for ending in endings]
        self._placement = grid.placement
        self._counts = np.zeros((legend.levels, *grid.sides), np.uint16)
        self._variants = 0

    def files(self) -> list[Path]:
        return [file for path in self._paths for file in volumes.files_of(path)]

    def add(self, synthesis: Tensor) -> None:
        levels = synthesis.cpu().numpy()
        for level, counts in enumerate(self._counts):
            counts += levels == level
        self._variants += 1

    def write(self, results: Results) -> None:
        for path, counts in zip(self._paths, self._counts, strict=True):
            place, *_ = (results.path(file.name) for file in volumes.files_of(path))
            write_probabilities(counts / np.float32(self._variants), place, self._placement)
