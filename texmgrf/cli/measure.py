"""`texmgrf measure` writes a table of the phases of a segmented file, or of each in a folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig

from texmgrf.cli.kinds.probabilities import is_probability_map
from texmgrf.cli.owners import Owner
from texmgrf.cli.results import say, staged
from texmgrf.cli.settings import Lengths, Output, announce_idle, read_settings
from texmgrf.cli.tables import write_table
from texmgrf.io.folders import files_in, ignoring
from texmgrf.labels.measures.listing import figures_of
from texmgrf.labels.measures.measuring import Measures, measure_labels
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

_MEASURE = Owner("measure")
_HEADER = ("file", "measure", "label", "other_label", "axis", "value", "unit")


@dataclass(frozen=True)
class Settings:
    """The keys of conf/measure.yaml."""

    image: Path | None
    scan: Path | None
    voxel_size: Lengths | None
    unit: str | None
    output: Output

    def __post_init__(self) -> None:
        if (self.image is None) == (self.scan is None):
            raise InputError("Give either image=FILE, or scan=FOLDER for the slices of a volume.")
        if self.output.path.suffix.lower() != ".csv":
            raise InputError(f"output is {self.output.path}; end its name in .csv.")


def run(config: DictConfig) -> None:
    """Measure each file, print its main figures, and write them all."""
    settings = read_settings(Settings, config)
    announce_idle(["device", "seed"], "on measuring")
    place = settings.scan or settings.image
    assert place is not None
    output = settings.output
    files = _MEASURE.inputs_in(place)
    earlier_results = set(files_in(place).values()).difference(files.values())
    with (
        ignoring(earlier_results),
        staged(_MEASURE, output.path.parent, files.values(), output.named) as results,
    ):
        table = results.path(output.path.name)
        measured = _measure_all(place, files, settings)
        rows = [row for name, measures in measured.items() for row in _rows(name, measures)]
        write_table(table, [_HEADER, *rows])
        results.commit()
    say(f"Wrote {output.path}")


def _measure_all(place: Path, files: Mapping[str, Path], settings: Settings) -> dict[str, Measures]:
    """Measure one file or scan, or else each of a folder's files that holds labels."""

    def measure(name: str, path: Path) -> Measures:
        measures = measure_labels(path, settings.voxel_size, settings.unit)
        say(_summary(name, measures))
        return measures

    if settings.scan or place.is_file():
        name = place.absolute().name
        return {name: measure(name, place)}
    log.info("Measuring each file by itself. For the slices of one volume, give scan=FOLDER.")
    measured = {}
    for name, path in files.items():
        try:
            if not is_probability_map(path):
                measured[name] = measure(name, path)
        except InputError as error:
            log.warning("Skipping %s. %s", name, error)
    if not measured:
        raise InputError(f"No file in {place} can be measured; give one that holds labels.")
    return measured


def _rows(name: str, measures: Measures) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    for figure in figures_of(measures):
        label, other_label, *_ = (*figure.labels, None, None)
        subject = (name, figure.measure, label, other_label, figure.axis)
        rows.append((*subject, figure.finite_value, figure.unit))
    return rows


def _summary(name: str, measures: Measures) -> str:
    axes = ", ".join("zyx"[-len(measures["voxel_size"]) :])
    lines = [f"{name}, along {axes}:"]
    for label, fraction in measures["fraction"].items():
        flows = ", ".join(f"{value:.3g}" for value in measures["diffusivity"][label])
        factors = ", ".join(f"{value:.3g}" for value in measures["tortuosity"][label])
        lines.append(
            f"  label {label}: fraction {fraction:.4g}; diffusivity {flows}; tortuosity {factors}"
        )
    return "\n".join(lines)
