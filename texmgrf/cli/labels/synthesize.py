"""`texmgrf synthesize` for labels: an image or a volume, through given points, and its report."""

from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig
from torch import Tensor

from texmgrf.cli.labels.results import (
    axes_of,
    refuse_keys_of_tones,
    sides_of,
    with_suitable_suffix,
)
from texmgrf.cli.labels.sources import Sources
from texmgrf.cli.results import require_named_file, require_no_input, say
from texmgrf.cli.runs import typed_command
from texmgrf.cli.syntheses import numbered, staged_syntheses
from texmgrf.cli.values import files_of, task_overrides
from texmgrf.labels.files.matching import slices_in_levels_of
from texmgrf.labels.files.points import HOW_TO_FREE
from texmgrf.labels.files.stacks import require_label_format, write_labels
from texmgrf.labels.legend import Legend
from texmgrf.labels.report.pages import LabelResult, comparison_report
from texmgrf.labels.synthesis import as_sides, level_variants
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.parts.capabilities import LabelSynthesizer
from texmgrf.recipes.named import given_keys
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.support.errors import InputError, whole_number
from texmgrf.support.files import as_path, write_atomically
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import learn
from texmgrf.tasks.synthesis import DEFAULT_SIZE


@dataclass(frozen=True)
class _Job:
    """The checked keys of the result. `given` has the levels of `known`, with Q where free."""

    sides: tuple[int, ...]
    given: Tensor | None
    tileable: bool | str
    seed: int
    named: Path
    outputs: list[Path]
    inputs: list[Path]
    report: Path | None


def run(config: DictConfig, maker: TextureModel | PartRecipe) -> None:
    """Synthesize with a saved model, or with one that a recipe learns once all is checked."""
    refuse_keys_of_tones(config)
    sources = Sources.of(config)
    _require_sources(config, sources)
    examples = None if sources is None else sources.read(config.device, config.exclude)
    if isinstance(maker, TextureModel):
        legend = maker.able_to(LabelSynthesizer, "synthesize").legend()
    else:
        assert examples is not None
        legend = examples.legend
    slices = {} if examples is None else slices_in_levels_of(legend, examples)
    job = _checked_job(config, legend, sources.files if sources else [])

    with staged_syntheses(config, job.named, job.outputs, job.sides, job.inputs) as results:
        if isinstance(maker, PartRecipe):
            assert examples is not None
            maker = learn(examples, maker, job.seed, History(), progress=True)
        variants = level_variants(maker, job.sides, job.tileable, job.seed, job.given)
        for output, levels in zip(job.outputs, variants, strict=False):
            write_labels(levels, legend, results.path(output.name))

        if sources and job.report:
            log.info("Writing the report.")
            result = LabelResult.of(slices, levels, legend)
            title = f"texmgrf: {sources.title}"
            page = comparison_report(title, typed_command("synthesize"), result)
            write_atomically(job.report, page.encode(errors="replace"))
    if job.report:
        say(f"Wrote {job.report}")


def _require_sources(config: DictConfig, sources: Sources | None) -> None:
    """Slices are there to be learned from or, with a saved model, to be compared with."""
    if config.model is None:
        return
    if config.report is not None and sources is None:
        raise InputError(
            "report compares the result with its source, which a saved model does not hold; "
            "add texture=FILE to compare with."
        )
    if config.report is None and sources is not None:
        raise InputError(
            "Give either texture=FILE to learn from, or a saved model=FILE. "
            "Both serve only with report=FILE.html, which compares the result with the texture."
        )


def _checked_job(config: DictConfig, legend: Legend, source_files: list[Path]) -> _Job:
    given = _given_levels(config, legend)
    sides = _sides(config, given)
    output = as_path(str(config.output))
    if "output" not in given_keys(task_overrides()):
        output = with_suitable_suffix(output, sides, legend)
    require_label_format(output, sides, legend)

    inputs = [*source_files, *files_of(config.model, config.known, config.exclude)]
    outputs = numbered(output, config.count)
    for path in outputs:
        require_no_input(path, inputs)
    return _Job(
        sides,
        given,
        tileable=axes_of(config.tileable, sides),
        seed=whole_number("seed", config.seed, 0),
        named=output,
        outputs=outputs,
        inputs=inputs,
        report=_report_path(config, inputs),
    )


def _given_levels(config: DictConfig, legend: Legend) -> Tensor | None:
    if config.known is None:
        if config.free is not None:
            raise InputError("free marks the free sites of given points; add known=FILE.")
        return None
    try:
        given = legend.levels_of(str(config.known), "known", free=config.free)
    except InputError as error:
        if config.free is None and HOW_TO_FREE in str(error):
            raise InputError(f"{error} Or name the value that marks one, as free=255.") from None
        raise
    given_sites = int((given < legend.levels).count_nonzero())
    if given_sites == given.numel():
        log.warning("known has no free site, so the result is a copy; mark some with free=VALUE.")
    else:
        log.info("known gives %d of %d sites.", given_sites, given.numel())
    return given


def _sides(config: DictConfig, given: Tensor | None) -> tuple[int, ...]:
    if given is None:
        return DEFAULT_SIZE if config.size is None else sides_of(config.size)
    shape = "x".join(map(str, given.shape))
    if given.ndim not in (2, 3):
        raise InputError(f"known has the size {shape}; give an image or a volume.")
    if config.size is not None and sides_of(config.size) != given.shape:
        raise InputError(
            f"known has the size {shape}, but size is {config.size}; leave size out, or give a "
            "file of that size, with free sites around the given ones."
        )
    return as_sides(given.shape)


def _report_path(config: DictConfig, inputs: list[Path]) -> Path | None:
    if config.report is None:
        return None
    path = as_path(str(config.report))
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"report is {path}; give a name that ends in .html, as report=rock.html.")
    return require_named_file(path, inputs, "report")
