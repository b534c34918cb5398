"""The settings of `inpaint`, and what it needs of a kind of texture."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import torch
from torch import Tensor

from texmgrf.cli.retouching import Retouched
from texmgrf.cli.settings import Cutout, Maps, Output, Seed, Sides, Tileable
from texmgrf.io.folders import mask_for
from texmgrf.model import TextureModel
from texmgrf.parts.capabilities import LabelSynthesizer
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log


@dataclass(frozen=True)
class FillSettings:
    """The keys of conf/inpaint.yaml."""

    image: Path
    mask: Path | None
    invert: bool | None
    maps: Maps
    size: Sides | None
    anchor: str | None
    cutout: Cutout
    model: Path | None
    source: Path | None
    tileable: Tileable
    estimate: Annotated[str, ("sample", "mean")]
    output: Output
    seed: Seed
    device: torch.device
    recipe: PartRecipe | None = None

    def __post_init__(self) -> None:
        if self.mask is not None and not self.mask.exists():
            raise InputError(f"mask is {self.mask}, which is no file or folder. Check the path.")
        if self.invert and self.mask is None:
            raise InputError("invert needs a mask; add mask=FILE.")
        if self.source and self.model:
            raise InputError("source and model both say where the texture comes from; give one.")
        if self.recipe and self.model:
            raise InputError("recipe learns from the image, in place of a model; give only one.")
        if self.recipe and not self.recipe.offers(LabelSynthesizer):
            raise InputError(
                f"recipe is {self.recipe.name}, but inpaint takes only recipe=labels; leave it "
                "out, or give a model=FILE from texmgrf train."
            )

    @property
    def is_material(self) -> bool:
        """Whether all channels are filled, with the alpha, and not only the image's colors."""
        return bool(self.maps or self.size or self.anchor or self.cutout != "auto")


class Filler(ABC):
    """Fills files of one kind of texture.

    Args:
        settings: The run's.
        saved: The model that was given, if each file's own texture is not to be learned.
    """

    def __init__(self, settings: FillSettings, saved: TextureModel | None) -> None:
        self.settings = settings
        self.saved = saved
        self.shows_progress = not settings.image.is_dir()  # a folder has one bar for all
        self._notices: set[str] = set()

    @abstractmethod
    def fill(self, file: Retouched) -> None:
        """Read a file, fill its holes, and write the result."""

    def mask_of(self, file: Retouched) -> Path | None:
        """Return a file's mask, or None if its own transparent pixels and voids are the holes."""
        mask = mask_for(file.name, self.settings.mask)
        if mask is None and self.settings.mask is not None:
            raise InputError(f"The folder {self.settings.mask} has no mask named like {file.name}.")
        return mask

    def announce(self, holes: Tensor, mask: Path | None, how: str) -> None:
        """Say how a mask was read, once if it serves a whole folder."""
        reading = "The mask is the image's transparent or void part"
        if mask is not None:
            reading = f"Read the mask {mask} as {how}"
        if self.settings.invert:
            reading += ", inverted"
        percent = 100 * float(holes.count_nonzero()) / holes.numel()
        extent = f"filling {percent:.3g}% of the image" if holes.any() else "it marks no pixel"
        notice = f"{reading}: {extent}."
        if notice not in self._notices:
            self._notices.add(notice)
            log.info("%s", notice)
