"""`texmgrf synthesize` makes more of a texture, from its images or from a saved model."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from omegaconf import DictConfig

from texmgrf.cli.kinds.base import Kind, TextureSettings
from texmgrf.cli.kinds.choice import kind_of
from texmgrf.cli.owners import Owner
from texmgrf.cli.results import Results, say, staged
from texmgrf.cli.runs import typed_command
from texmgrf.cli.settings import Numbers, Output, Paths, announce_idle, read_settings
from texmgrf.labels.blending import blend
from texmgrf.learning.history import History
from texmgrf.model import TextureModel, require_model
from texmgrf.photo.variants import MOST_VARIANTS
from texmgrf.recipes.composing import GROUPS
from texmgrf.saving import load
from texmgrf.support.errors import InputError
from texmgrf.support.files import fitting_name, write_atomically
from texmgrf.support.progress import log
from texmgrf.support.settings import Between

_SYNTHESIZE = Owner("synthesize")
_ONE_SOURCE = "Give either texture=FILE to learn from, or a saved model=FILE."


@dataclass(frozen=True, kw_only=True)
class Settings(TextureSettings):
    """The keys of conf/synthesize.yaml."""

    model: Paths | None
    weights: Numbers | None
    count: Annotated[int, Between(1, MOST_VARIANTS)] | None
    output: Output

    def __post_init__(self) -> None:
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"report is {self.report}; give a name that ends in .html.")
        if self.weights is not None and len(self.model or []) < 2:
            raise InputError('weights are those of a blend; give "model=[FILE,FILE]" too.')
        if self.model is None:
            if not self.sources:
                raise InputError(_ONE_SOURCE)
            return
        if self.sources and not self.report:
            raise InputError(f"{_ONE_SOURCE} Both serve only to be compared, by report=FILE.html.")
        if self.report and not self.sources:
            raise InputError(
                "report compares the result with its source, which a saved model does not hold; "
                "add texture=FILE to compare with."
            )
        for key in ("maps", "marks", "exclude"):
            if getattr(self, key):
                raise InputError(f"{key} can only go with texture=FILE; a saved model has its own.")


def run(config: DictConfig) -> None:
    """Learn or load a model, and write each variant of its synthesis."""
    settings = read_settings(Settings, config)
    model = None
    if settings.model is not None:
        announce_idle([*GROUPS, "cutout"], "on a saved model")
        model = _saved_model(settings.model, settings)

    with contextlib.ExitStack() as held:
        inputs = held.enter_context(settings.searching(_SYNTHESIZE, *(settings.model or [])))
        kind = kind_of(settings, model)
        output = settings.output
        results = held.enter_context(staged(_SYNTHESIZE, output.path.parent, inputs, output.named))
        file = output.file(kind.suffix(output.path))
        outputs = _numbered(file, settings.count)
        summaries = [] if settings.count is None else kind.summaries(file)
        results.require_free(path.name for summary in summaries for path in summary.files())
        report = settings.report
        if report:
            pages = held.enter_context(staged(_SYNTHESIZE, report.parent, inputs, report.name))
            pages.require_free([report.name])

        if model is None:
            _require_files(kind, outputs, None, results)
            model = kind.learn(History())
        _require_files(kind, outputs, model, results)  # the model tells its maps and depths
        for path, synthesis in zip(outputs, kind.syntheses(model, len(outputs)), strict=True):
            kind.write(synthesis, model, path, results)
            for summary in summaries:
                summary.add(synthesis)
        for summary in summaries:
            summary.write(results)

        if report:
            log.info("Writing the report.")
            page = kind.assess(synthesis, model).page(kind.title, typed_command("synthesize"))
            write_atomically(pages.path(report.name), page.encode(errors="replace"))
        written = results.commit() + (pages.commit() if report else [])
    for path in written:
        say(f"Wrote {path}")


def _saved_model(paths: Sequence[Path], settings: Settings) -> TextureModel:
    """Load one model, or blend several of labels."""
    models = [require_model(load(path, device=settings.device)) for path in paths]
    if len(models) == 1:
        return models[0]
    return blend(models, settings.weights, settings.seed, progress=True)


def _numbered(output: Path, count: int | None) -> list[Path]:
    """Return the path of each variant or, without a count, the one output."""
    if count is None:
        return [output]
    endings = (f"_{number}{output.suffix}" for number in range(count))
    return [output.with_name(fitting_name(output.stem, ending)) for ending in endings]


def _require_files(
    kind: Kind[Any], outputs: Sequence[Path], model: TextureModel | None, results: Results
) -> None:
    """Refuse any file that cannot be written, in its format or in its place."""
    results.require_free(path.name for output in outputs for path in kind.files(output, model))
