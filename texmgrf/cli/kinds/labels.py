"""Textures of labels: an image or a volume, scored by the measures of materials science."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from torch import Tensor

from texmgrf.cli.kinds.base import Kind, Summary, TextureSettings
from texmgrf.cli.kinds.label_grid import grid_of
from texmgrf.cli.kinds.probabilities import ProbabilityMaps
from texmgrf.cli.results import Results
from texmgrf.cli.settings import announce_idle, typed_keys
from texmgrf.labels.fields import LabelFields, legend_of
from texmgrf.labels.files import volumes
from texmgrf.labels.files.gslib import is_gslib, read_variables
from texmgrf.labels.files.slices import PLANES, SCAN, LabelExamples
from texmgrf.labels.files.stacks import require_label_format, write_labels
from texmgrf.labels.planes import planes_in, planes_or_slices
from texmgrf.labels.report.pages import LabelAssessment
from texmgrf.labels.report.properties import Properties
from texmgrf.labels.shares import checked_shares
from texmgrf.labels.synthesis import level_variants, wrapped_axes
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.support.errors import InputError
from texmgrf.tasks.fitting import learn

_PLANE_KEYS = "xy=FILE xz=FILE yz=FILE"
_NO_GUIDE = "needs recipe=photo; labels take given points, as known=FILE."


class Labels(Kind[Tensor]):
    """The kind of `recipe=labels` and its models. A synthesis is its (H, W) or (D, H, W) levels."""

    foreign_keys: ClassVar = {
        "maps": "cannot be kept with labels; leave them out, or use recipe=photo.",
        "guide": _NO_GUIDE,
        "marks": _NO_GUIDE,
        "bits": "does not apply to labels, which keep their source's type; omit it.",
    }
    has_preview = True  # the labels' own values may all look black

    def __init__(self, settings: TextureSettings, saved: TextureModel | None) -> None:
        super().__init__(settings, saved)
        if settings.cutout is True:
            raise InputError("cutout needs recipe=photo; for labels, make the clear part a label.")
        announce_idle(["holdout"], "as labels are scored on all the slices")
        if settings.planes:
            self.title = ", ".join(f"{plane} {x.title}" for plane, x in settings.planes.items())

        # Beside a saved model, slices are there to be compared with.
        self._examples = _examples(settings) if settings.sources else None
        if saved is None:
            assert self._examples is not None
            self._legend = self._examples.legend
            own_fractions = self._examples.fractions
        else:
            self._legend = legend_of(saved, "synthesize")
            own_fractions = saved.require(LabelFields).fractions
        self._slices = self._examples.in_levels_of(self._legend) if self._examples else {}

        self._grid = grid_of(settings, self._legend)
        wrapped_axes(settings.tileable, len(self._grid.sides))  # refuses an axis that it lacks
        soft = settings.soft
        self._shares = checked_shares(
            self._legend,
            own_fractions,
            self._grid.sides,
            self._grid.given,
            fractions=settings.fractions,
            soft=read_variables(soft, "soft") if is_gslib(soft) else soft,
            coarse=settings.coarse,
            grays=settings.grays,
        )

    def suffix(self, output: Path) -> str:
        for suffix in (".png", ".tif"):
            with contextlib.suppress(InputError):
                require_label_format(output.with_suffix(suffix), self._grid.sides, self._legend)
                return suffix
        return ".npy"

    def summaries(self, output: Path) -> list[Summary[Tensor]]:
        return [ProbabilityMaps(output, self._legend, self._grid)]

    def learn(self, history: History) -> TextureModel:
        assert self._examples is not None
        return learn(self._examples, self.settings.recipe, self.settings.seed, history, True)

    def files(self, output: Path, model: TextureModel | None) -> list[Path]:
        require_label_format(output, self._grid.sides, self._legend)
        return volumes.files_of(output)

    def syntheses(self, model: TextureModel, count: int) -> Iterator[Tensor]:
        settings = self.settings
        sides, _, given = self._grid
        variants = level_variants(
            model, sides, settings.tileable, settings.seed, given, self._shares
        )
        return itertools.islice(variants, count)

    def write(self, synthesis: Tensor, model: TextureModel, output: Path, results: Results) -> None:
        place, *_ = (results.path(file.name) for file in volumes.files_of(output))
        write_labels(synthesis, self._legend, place, self._grid.placement)

    def assess(self, synthesis: Tensor, model: TextureModel) -> LabelAssessment:
        assert self._examples is not None
        scan = self._examples.scan_in_levels_of(self._legend)
        properties = Properties.of(synthesis, scan, self._legend, self._grid.placement)
        return LabelAssessment.of(self._slices, synthesis, self._legend, model, properties)


def _examples(settings: TextureSettings) -> LabelExamples:
    """Read and check the slices that `texture` or `scan` names, or the keys of the planes."""
    images: object
    if settings.scan:
        if settings.planes or typed_keys("texture"):
            other = min(settings.planes, default="texture")
            raise InputError(f"scan and {other} both name slices; give only one.")
        images = {SCAN: settings.scan.images()}
    elif settings.planes:
        _require_all_planes(settings)
        images = {plane: source.images() for plane, source in settings.planes.items()}
    else:
        images = planes_or_slices(settings.sources[0].images())
    has_planes = isinstance(images, dict) and SCAN not in images
    masks_by_plane = planes_in(settings.exclude) if has_planes else {}
    return LabelExamples(images, masks_by_plane or settings.exclude, settings.device)


def _require_all_planes(settings: TextureSettings) -> None:
    if typed_keys("texture"):
        raise InputError(f"texture and {min(settings.planes)} both name slices; give only one.")
    missing = [plane for plane in PLANES if plane not in settings.planes]
    if missing:
        raise InputError(
            f"{missing[0]} is missing; give all of {_PLANE_KEYS}, or for a material that is alike "
            "in all directions, texture=FILE."
        )
