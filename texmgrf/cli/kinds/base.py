"""The settings that `train` and `synthesize` share, and what they need of a kind of texture."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar, Generic, TypeVar

import torch

from texmgrf.cli.owners import Owner
from texmgrf.cli.results import Results
from texmgrf.cli.settings import (
    ByLabel,
    Cutout,
    Lengths,
    Maps,
    Masks,
    Origin,
    Seed,
    Sides,
    Source,
    Tileable,
)
from texmgrf.io.folders import files_in, ignoring
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.report.assessment import Assessment
from texmgrf.support.errors import InputError
from texmgrf.support.settings import Between

Synthesis = TypeVar("Synthesis")
Share = Annotated[float, Between(0, 0.5)]  # of an image's rows, to be held out


@dataclass(frozen=True, kw_only=True)
class TextureSettings:
    """The keys that say what to learn and what to make. Only one command has those with defaults.

    `holdout` is None unless the synthesis is to be scored.
    """

    recipe: PartRecipe
    texture: Source | None
    xy: Source | None
    xz: Source | None
    yz: Source | None
    scan: Source | None
    exclude: Masks | None
    maps: Maps
    cutout: Cutout
    size: Sides | None
    tileable: Tileable
    seed: Seed
    device: torch.device
    known: Path | None
    free: float | None
    fractions: ByLabel | None
    soft: Path | None
    coarse: Path | None
    grays: ByLabel | None
    voxel_size: Lengths | None
    unit: str | None
    origin: Origin | None
    holdout: Share | None = None
    guide: Path | None = None
    marks: Path | None = None
    bits: int | None = None
    report: Path | None = None

    @property
    def planes(self) -> dict[str, Source]:
        """The slices of those planes that are given."""
        sources = {"xy": self.xy, "xz": self.xz, "yz": self.yz}
        return {plane: source for plane, source in sources.items() if source is not None}

    @property
    def sources(self) -> list[Source]:
        """What there is to learn from."""
        source = self.scan or self.texture
        return list(self.planes.values()) or ([source] if source else [])

    @contextlib.contextmanager
    def searching(self, owner: Owner, *others: Path | None) -> Iterator[list[Path]]:
        """Give every file that the run reads. Within the block, a folder yields only its images.

        Those are all its files but the command's own results and the files of the other keys,
        which include `others`.
        """
        named = [self.guide, self.marks, self.known, self.soft, *self.maps.values(), *others]
        files = [path for path in named if path is not None]
        files += _files_at([self.coarse] if self.coarse else [])
        places = [place for source in self.sources for place in source.places()]
        masks = [self.exclude] if isinstance(self.exclude, Path) else self.exclude or []
        files += [mask for mask in masks if mask.is_file()]
        with ignoring(files):
            images = [path for place in places for path in owner.inputs_in(place).values()]
            with ignoring(set(_files_at(places)).difference(images)):
                yield [*images, *files, *_files_at(masks)]


def _files_at(places: Sequence[Path]) -> list[Path]:
    return [path for place in places for path in files_in(place).values()]


class Summary(ABC, Generic[Synthesis]):
    """Files that tell of all the variants of a run together."""

    @abstractmethod
    def files(self) -> list[Path]:
        """List them."""

    @abstractmethod
    def add(self, synthesis: Synthesis) -> None:
        """Count one more variant."""

    @abstractmethod
    def write(self, results: Results) -> None:
        """Write them among the results."""


class Kind(ABC, Generic[Synthesis]):
    """How one kind of texture is read, made, written and reported.

    The constructor checks all that it can, so that a mistake is refused before the fit.

    Args:
        settings: The run's.
        saved: The model that was given, if none is to be learned.

    Attributes:
        foreign_keys: For each key that this kind cannot honor, the rest of the refusal.
        has_preview: Whether its files may be hard to look at, so that `train` adds a picture.
        title: What a report calls the source.
    """

    foreign_keys: ClassVar[dict[str, str]]
    has_preview: ClassVar[bool] = False

    def __init__(self, settings: TextureSettings, saved: TextureModel | None) -> None:
        for key, refusal in self.foreign_keys.items():
            if getattr(settings, key) not in (None, {}):
                raise InputError(f"{key} {refusal}")
        self.settings = settings
        self.title = settings.sources[0].title if settings.sources else ""

    def suffix(self, output: Path) -> str:
        """Return the suffix of the most usual format in which a synthesis can go to `output`."""
        return ".png"

    def summaries(self, output: Path) -> list[Summary[Synthesis]]:
        """Begin whatever is written beside the numbered variants of `output`."""
        return []

    @abstractmethod
    def learn(self, history: History) -> TextureModel:
        """Fit the recipe to the source."""

    @abstractmethod
    def files(self, output: Path, model: TextureModel | None) -> list[Path]:
        """List the files of the synthesis named `output`, and refuse a format that cannot hold one.

        Without a model, these are the files that are certain before the fit.
        """

    @abstractmethod
    def syntheses(self, model: TextureModel, count: int) -> Iterator[Synthesis]:
        """Make so many variants, one at a time."""

    @abstractmethod
    def write(
        self, synthesis: Synthesis, model: TextureModel, output: Path, results: Results
    ) -> None:
        """Write the `files` of a synthesis among the results."""

    @abstractmethod
    def assess(self, synthesis: Synthesis, model: TextureModel) -> Assessment:
        """Compare a synthesis with the source."""
