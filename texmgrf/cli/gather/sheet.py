"""Arrange a sweep's pictures along its axes: one swept key runs across, and the others down."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from torch import Tensor

from texmgrf.cli.gather.jobs import SEED, Job, Sweep, as_text
from texmgrf.cli.runs import SHEET_SIDE, SOURCE
from texmgrf.io.reading import read_image
from texmgrf.report.figures import Tile
from texmgrf.support.errors import InputError

MOST_JOBS = 240
# The keys that decide what is learned from. They run down, so that a row has one source.
_SOURCE_KEYS = ("texture", "xy", "xz", "yz", "exclude")


def sheet_rows(sweep: Sweep) -> list[list[Tile | None]]:
    """Give each row its source, and then its jobs. None holds the place of one that was not run."""
    sweep = Sweep(sweep.jobs[:MOST_JOBS], sweep.settings)
    keys = list(sweep.settings)
    free_keys = [key for key in keys if key not in _SOURCE_KEYS]
    across = [key for key in free_keys if key != SEED][-1:] or free_keys
    down = [key for key in keys if key not in across]
    rows = _grid(sweep, down, across)
    if rows is None:
        across = free_keys
        down = [key for key in keys if key not in across]
        rows = [list(group) for group in sweep.grouped(down)]
    sheet = []
    for row in rows:
        tiles = [_job_tile(sweep, job, across) if job else None for job in row]
        sheet.append([_source_tile(sweep, row, down), *tiles])
    return sheet


def _grid(
    sweep: Sweep, down: Sequence[str], across: Sequence[str]
) -> list[list[Job | None]] | None:
    """Give each job its own cell, unless they form no grid, as those of a random search do not."""
    columns = sweep.grouped(across)
    column_of = {job.folder: index for index, column in enumerate(columns) for job in column}
    groups = sweep.grouped(down)
    if len(groups) * len(columns) >= 2 * len(sweep.jobs):
        return None
    rows = []
    for group in groups:
        cells = {column_of[job.folder]: job for job in group}
        if len(cells) < len(group):  # a job was repeated
            return None
        rows.append([cells.get(index) for index in range(len(columns))])
    return rows


def _source_tile(sweep: Sweep, row: Sequence[Job | None], keys: Sequence[str]) -> Tile:
    jobs = [job for job in row if job]
    corners = (_corner(job.folder / SOURCE) for job in jobs if job.picture)
    image = next((corner for corner in corners if corner is not None), None)
    return Tile(_heading(sweep, jobs[0], keys), image, "source")


def _job_tile(sweep: Sweep, job: Job, keys: Sequence[str]) -> Tile:
    image = _corner(job.picture) if job.picture else None
    score = job.metrics.get("score")
    note = f"score {score:.3f}" if isinstance(score, float) else job.error
    return Tile(_heading(sweep, job, keys), image, note)


def _heading(sweep: Sweep, job: Job, keys: Sequence[str]) -> str:
    """List a job's values, without the keys that only other jobs have."""
    return "\n".join(
        f"{key}={as_text(value)}"
        for key, value in sweep.values(job, keys).items()
        if value is not None or key in job.overrides
    )


def _corner(path: Path) -> Tensor | None:
    """Read the (C, h, w) top left corner of a picture, if it is still there."""
    with contextlib.suppress(InputError):
        return read_image(path)[:, :SHEET_SIDE, :SHEET_SIDE].clone()  # a view would keep it all
    return None
