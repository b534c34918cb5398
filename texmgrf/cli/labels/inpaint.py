"""`texmgrf inpaint` for labels: a hole gets the file's own values, or its palette's indices."""

from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from texmgrf.cli.retouching import Retouched
from texmgrf.io.convert import read_mask
from texmgrf.io.palette import Palette
from texmgrf.io.picture import Picture
from texmgrf.io.writing import write_picture
from texmgrf.labels.files.matching import MatchedImage, first_slice
from texmgrf.labels.files.stacks import require_label_format
from texmgrf.model import TextureModel
from texmgrf.parts.capabilities import LabelSynthesizer
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.support.errors import InputError
from texmgrf.tasks.fitting import fit
from texmgrf.tasks.inpainting import inpaint


@dataclass(frozen=True)
class LabelFill:
    """How the holes of each file are filled.

    Attributes:
        maker: A saved model, or the recipe by which each image's own is learned.
        source: The mask of where a recipe learns, or None for all but the holes.
        estimate: As in `texmgrf.inpaint`, and so are the others.
    """

    maker: TextureModel | PartRecipe
    source: str | None
    estimate: str
    seed: int
    tileable: bool | str
    progress: bool
    device: torch.device

    def write(self, file: Retouched, hole: Tensor) -> Path:
        """Fill the (H, W) hole of a file, and write the result."""
        require_label_format(file.output, hole.shape, legend=None)
        if hole.all():
            raise InputError("mask covers the whole image; leave some known, or use synthesize.")
        model = self._model(file, hole)
        legend = model.able_to(LabelSynthesizer, "inpaint").legend()
        stored = first_slice(file.source, str(file.source))
        image = MatchedImage.of(stored.without(hole.numpy()), legend, str(file.source))
        filled = inpaint(
            image.painted(),
            image.levels == legend.levels,
            model,
            self.estimate,
            self.seed,
            tileable=self.tileable,
            progress=self.progress,
        )

        result = image.with_levels(legend.nearest(filled), hole)
        picture = replace(file.picture, samples=result.colors())
        if result.palette is not None:
            picture = replace(picture, palette=Palette.of(result.palette, result.samples[..., 0]))
        return write_picture(picture, file.output)

    def _model(self, file: Retouched, hole: Tensor) -> TextureModel:
        if isinstance(self.maker, TextureModel):
            return self.maker
        excluded = hole | self._outside_source(file.picture)
        return fit(
            file.source, self.maker, excluded, self.seed, device=self.device, progress=self.progress
        )

    def _outside_source(self, picture: Picture) -> Tensor | bool:
        return self.source is not None and ~read_mask(self.source, picture, "source")[0]
