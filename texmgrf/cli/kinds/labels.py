"""Textures of labels: an image or a volume, scored by the measures of materials science."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from torch import Tensor

from texmgrf.cli.kinds.base import Kind, TextureSettings
from texmgrf.cli.results import Results
from texmgrf.cli.settings import announce_idle, typed_keys
from texmgrf.labels.fields import legend_of
from texmgrf.labels.files.matching import given_levels
from texmgrf.labels.files.placement import Placement
from texmgrf.labels.files.slices import PLANES, LabelExamples
from texmgrf.labels.files.stacks import require_label_format, write_labels
from texmgrf.labels.legend import Legend
from texmgrf.labels.planes import planes_in, planes_or_slices
from texmgrf.labels.report.pages import LabelAssessment
from texmgrf.labels.report.properties import Properties
from texmgrf.labels.synthesis import as_sides, level_variants, wrapped_axes
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import learn
from texmgrf.tasks.synthesis import DEFAULT_SIZE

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
        else:
            self._legend = legend_of(saved, "synthesize")
        self._slices = self._examples.in_levels_of(self._legend) if self._examples else {}

        self._given = _given_levels(settings, self._legend)
        self._sides = _sides(settings, self._given)
        wrapped_axes(settings.tileable, len(self._sides))  # refuses an axis that it does not have

    def suffix(self, output: Path) -> str:
        for suffix in (".png", ".tif"):
            with contextlib.suppress(InputError):
                require_label_format(output.with_suffix(suffix), self._sides, self._legend)
                return suffix
        return ".npy"

    def learn(self, history: History) -> TextureModel:
        assert self._examples is not None
        return learn(self._examples, self.settings.recipe, self.settings.seed, history, True)

    def files(self, output: Path, model: TextureModel | None) -> list[Path]:
        require_label_format(output, self._sides, self._legend)
        return [output]

    def syntheses(self, model: TextureModel, count: int) -> Iterator[Tensor]:
        settings = self.settings
        variants = level_variants(model, self._sides, settings.tileable, settings.seed, self._given)
        return itertools.islice(variants, count)

    def write(self, synthesis: Tensor, model: TextureModel, output: Path, results: Results) -> None:
        write_labels(synthesis, self._legend, results.path(output.name))

    def assess(self, synthesis: Tensor, model: TextureModel) -> LabelAssessment:
        properties = Properties.of(synthesis, None, self._legend, Placement.of(self._legend))
        return LabelAssessment.of(self._slices, synthesis, self._legend, model, properties)


def _examples(settings: TextureSettings) -> LabelExamples:
    """Read and check the slices that `texture` names, or the keys of the planes."""
    images: object
    if settings.planes:
        _require_all_planes(settings)
        images = {plane: source.images() for plane, source in settings.planes.items()}
    else:
        images = planes_or_slices(settings.sources[0].images())
    masks_by_plane = planes_in(settings.exclude) if isinstance(images, dict) else {}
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


def _given_levels(settings: TextureSettings, legend: Legend) -> Tensor | None:
    """Read `known` as levels, with Q where a site is free."""
    if settings.known is None:
        if settings.free is not None:
            raise InputError("free marks the free sites of given points; add known=FILE.")
        return None
    given = given_levels(settings.known, legend, free=settings.free)
    given_sites = int((given < legend.levels).count_nonzero())
    if given_sites == given.numel():
        log.warning("known has no free site, so the result is a copy; mark some with free=VALUE.")
    else:
        log.info("known gives %d of %d sites.", given_sites, given.numel())
    return given


def _sides(settings: TextureSettings, given: Tensor | None) -> tuple[int, ...]:
    if given is None:
        return as_sides(settings.size or DEFAULT_SIZE)
    shape = "x".join(map(str, given.shape))
    if given.ndim not in (2, 3):
        raise InputError(f"known has the size {shape}; give an image or a volume.")
    if settings.size not in (None, given.shape):
        raise InputError(
            f"known has the size {shape}, but size is another; leave size out, or give a file of "
            "that size, with free sites around the given ones."
        )
    return as_sides(given.shape)
