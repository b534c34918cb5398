"""The body of `texmgrf gather`."""

from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig

from texmgrf.cli.gather.jobs import Sweep
from texmgrf.cli.gather.sheet import MOST_JOBS, sheet_rows
from texmgrf.cli.gather.tables import means_table, runs_table, score_lines
from texmgrf.cli.owners import Owner
from texmgrf.cli.results import say, staged
from texmgrf.cli.settings import read_settings
from texmgrf.cli.tables import write_data
from texmgrf.report.figures import contact_sheet, png
from texmgrf.support.files import write_atomically

_GATHER = Owner("gather", accumulates=False)
_RUNS = "sweep.csv"
_MEANS = "sweep_means.csv"
_SHEET = "sweep.png"


@dataclass(frozen=True)
class Settings:
    """The keys of conf/gather.yaml."""

    sweep: Path
    output: Path | None


def run(config: DictConfig) -> None:
    """Write a table of the runs, one of their means over seeds, and a sheet of their pictures."""
    settings = read_settings(Settings, config)
    sweep = Sweep.read(settings.sweep)
    folder = settings.output or settings.sweep
    has_pictures = any(job.picture for job in sweep.jobs)

    with staged(_GATHER, folder, inputs=()) as results:
        if has_pictures:
            write_atomically(results.path(_SHEET), png(contact_sheet(sheet_rows(sweep))))
        write_data(results.path(_MEANS), means_table(sweep))
        write_data(results.path(_RUNS), runs_table(sweep))
        names = ", ".join(path.name for path in results.commit())

    for line in score_lines(sweep):
        say(line)
    finished = sum(not job.error for job in sweep.jobs)
    say(f"{finished} of {len(sweep.jobs)} runs finished. Wrote {names} to {folder}")
    if has_pictures and len(sweep.jobs) > MOST_JOBS:
        say(f"The sheet shows only the first {MOST_JOBS} runs.")
