"""Set the surfaces and the transport of a result beside those of the scan that it is made from."""

from dataclasses import dataclass
from html import escape
from typing import Self

from torch import Tensor

from texmgrf.labels.files.placement import Placement
from texmgrf.labels.legend import Legend
from texmgrf.labels.measures.listing import Figure, figures_of
from texmgrf.labels.measures.measuring import measure_levels
from texmgrf.labels.report.comparison import as_levels
from texmgrf.report.page import table

_MOST_SIDE = 256  # of the part of a larger volume that is measured, to bound time and memory
_MEANING = (
    "The connected share lies in clusters that reach from one face to the other. Diffusivity is "
    "the steady flux through the label alone, over that through open space, and tortuosity is the "
    "factor fraction / diffusivity. The Euler number counts clusters, less loops, plus cavities; "
    "it grows with the size of the sample. Surfaces and triple-phase boundaries are given for each "
    "unit of volume, or in an image of area."
)


@dataclass(frozen=True)
class Properties:
    """The measures of a result, and of its source if both are volumes.

    Attributes:
        result: Its figures.
        source: The same figures of the scan, or none.
        is_partial: Whether only the middle of the result was measured.
    """

    result: list[Figure]
    source: list[Figure]
    is_partial: bool

    @classmethod
    def of(cls, result: Tensor, scan: Tensor | None, legend: Legend, placement: Placement) -> Self:
        """Measure the (H, W) or (D, H, W) levels of a result, and the (D, H, W) of any scan."""

        def figures(levels: Tensor) -> list[Figure]:
            measures = measure_levels(as_levels(levels), legend.labels.tolist(), placement)
            return list(figures_of(measures))

        is_partial = result.numel() > _MOST_SIDE**3
        source = [] if scan is None or result.ndim == 2 else figures(scan)
        return cls(figures(_middle(result) if is_partial else result), source, is_partial)

    def metrics(self) -> dict[str, float | None]:
        """Return each figure by its name, which for the scan's begins with "source_"."""
        of_result = {figure.name: figure.finite_value for figure in self.result}
        return of_result | {f"source_{figure.name}": figure.finite_value for figure in self.source}

    def section(self) -> str:
        """Return the HTML of a table, with what its figures mean."""
        columns = {"scan": self.source} if self.source else {}
        columns["result"] = self.result
        rows = [("measure", "label", "along", *columns, "unit")]
        for figures in zip(*columns.values(), strict=True):
            first = figures[0]
            measure = first.measure.replace("_", " ")
            labels = " and ".join(map(str, first.labels))
            rows.append((measure, labels, first.axis, *map(_shown, figures), first.unit))
        meaning = _MEANING
        if self.is_partial:
            meaning += (
                f" These figures are of the middle {_MOST_SIDE} voxels a side; texmgrf measure "
                "takes the whole volume."
            )
        return f"<p>{escape(meaning)}</p>{table(rows)}"


def _middle(volume: Tensor) -> Tensor:
    starts = (max(side - _MOST_SIDE, 0) // 2 for side in volume.shape)
    return volume[tuple(slice(start, start + _MOST_SIDE) for start in starts)]


def _shown(figure: Figure) -> str:
    if figure.finite_value is None:
        return "no path"
    return str(figure.value) if isinstance(figure.value, int) else f"{figure.value:.4g}"
