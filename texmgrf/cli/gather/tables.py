"""Lay a sweep out as tables: a row for each run, and a row for each setting with all its seeds."""

import math
import statistics
from collections.abc import Iterable, Sequence

from texmgrf.cli.gather.jobs import ECHOED_KEYS, SEED, Job, Sweep, Value, as_text
from texmgrf.cli.tables import stays_text
from texmgrf.support.progress import log

Row = dict[str, Value]

_USUAL_METRICS = ("texture", "recipe", SEED, "score")  # these get a column even if all jobs fail
_OWN_COLUMNS = ("run", "overrides", "error", "seeds", "failed")
_MOST_PRINTED_ROWS = 40


def runs_table(sweep: Sweep) -> list[Row]:
    """Give each run its swept keys, its figures, and the reason if it failed."""
    metrics = _metric_names(sweep)
    headings = _headings(sweep.settings, metrics)
    rows = []
    for job in sweep.jobs:
        row: Row = {"run": _folder_name(job)}
        row |= {headings[key]: value for key, value in sweep.values(job, sweep.settings).items()}
        row |= {name: job.metrics.get(name) for name in metrics if name not in row}
        given = [job.overrides[key] for key in sweep.settings if key in job.overrides]
        rows.append(row | {"overrides": " ".join(given), "error": job.error})
    return rows


def means_table(sweep: Sweep) -> list[Row]:
    """Give each setting the mean and the standard deviation of each figure over its seeds."""
    keys = _keys_but_the_seed(sweep)
    metrics = _metric_names(sweep)
    headings = _headings(keys, metrics)
    figures = [name for name in metrics if _is_figure(name, sweep)]
    facts = [name for name in metrics if name not in (*figures, *headings.values(), SEED)]
    rows = []
    for group in sweep.grouped(keys):
        seeds = _one_for_each_seed(sweep, group)
        failed = sum(bool(job.error) for job in group)
        for job in group:
            if not job.error and job not in seeds:
                log.warning("The means leave out %s, as a later run repeats it.", job.folder)

        row = {headings[key]: value for key, value in sweep.values(group[0], keys).items()}
        row |= {name: _shared_value(name, seeds) for name in facts}
        row |= {"seeds": len(seeds), "failed": failed}
        for name in figures:
            row[f"{name}_mean"], row[f"{name}_std"] = _mean_and_deviation(name, seeds)
        rows.append(row)
    return rows


def score_lines(sweep: Sweep) -> list[str]:
    """Set each setting's score out for a terminal, unless there are too many to read."""
    keys = _keys_but_the_seed(sweep)
    groups = sweep.grouped(keys)
    if len(groups) > _MOST_PRINTED_ROWS:
        return []
    rows = [[*keys, "seeds", "score"]]
    for group in groups:
        seeds = _one_for_each_seed(sweep, group)
        numbers = [f"{x:.3f}" for x in _mean_and_deviation("score", seeds) if x is not None]
        settings = map(as_text, sweep.values(group[0], keys).values())
        rows.append([*settings, str(len(seeds)), " +- ".join(numbers)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _keys_but_the_seed(sweep: Sweep) -> list[str]:
    return [key for key in sweep.settings if key != SEED]


def _metric_names(sweep: Sweep) -> list[str]:
    found = (name for job in sweep.jobs for name in job.metrics)
    return list(dict.fromkeys([*_USUAL_METRICS, *found]))


def _headings(keys: Iterable[str], metrics: Sequence[str]) -> dict[str, str]:
    """Name each swept key's column. A user's own, such as `+run=1,2`, may find its name taken."""
    taken = {*_OWN_COLUMNS, *metrics}.difference(ECHOED_KEYS)
    return {key: f"swept_{key}" if key in taken else key for key in keys}


def _folder_name(job: Job) -> str:
    """Name a job's folder as it was found, or in full if that name would be read as a number."""
    name = job.folder.as_posix()
    return name if stays_text(name) else job.folder.absolute().as_posix()


def _is_figure(name: str, sweep: Sweep) -> bool:
    """Whether a metric is a measured number, and so has a mean."""
    values = (job.metrics.get(name) for job in sweep.jobs)
    return name not in ECHOED_KEYS and not any(isinstance(x, str | bool) for x in values)


def _one_for_each_seed(sweep: Sweep, group: Sequence[Job]) -> list[Job]:
    """Keep each seed's last finished run, since a repeat would make the deviation look small."""
    seeds = sweep.settings.get(SEED, {})
    return list({seeds.get(job.folder): job for job in group if not job.error}.values())


def _shared_value(name: str, jobs: Sequence[Job]) -> Value:
    values = {job.metrics.get(name) for job in jobs}
    return values.pop() if len(values) == 1 else None


def _mean_and_deviation(name: str, jobs: Sequence[Job]) -> tuple[float | None, float | None]:
    """Neither is given if a seed lacks the figure, as that of the others would be biased."""
    values = [job.metrics.get(name) for job in jobs]
    numbers = [x for x in values if isinstance(x, int | float) and math.isfinite(x)]
    if not numbers or len(numbers) < len(values):
        return None, None
    return statistics.fmean(numbers), statistics.stdev(numbers) if len(numbers) > 1 else None
