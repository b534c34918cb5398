"""How `inpaint` fills a file of labels."""

from typing import Any

from torch import Tensor

from texmgrf.cli.kinds.fills import Filler, FillSettings
from texmgrf.cli.retouching import Retouched
from texmgrf.labels.fields import legend_of
from texmgrf.labels.files.holes import LabelFile
from texmgrf.model import TextureModel
from texmgrf.support.errors import InputError
from texmgrf.tasks.fitting import fit
from texmgrf.tasks.inpainting import inpaint


class LabelFiller(Filler):
    """Fills each slice of a file with labels alone, in the file's own values or indices."""

    def __init__(self, settings: FillSettings, saved: TextureModel | None) -> None:
        super().__init__(settings, saved)
        if settings.is_material:
            raise InputError("maps, size, anchor and cutout need an image of tones; omit them.")

    def fill(self, file: Retouched) -> None:
        settings = self.settings
        labels = LabelFile.read(file.source)
        output = file.output(labels.suffix)
        labels.require_output(output)
        mask = self.mask_of(file)
        holes, how = labels.holes(mask, settings.invert)
        self.announce(holes, mask, how)
        if holes.all():
            raise InputError("mask covers the whole image; leave some known, or use synthesize.")

        model = self.saved or self._learn(labels, holes)
        legend = legend_of(model, "inpaint")
        images, unknown = labels.images(legend, holes)
        filled = inpaint(
            images,
            unknown,
            model,
            settings.estimate,
            settings.seed,
            tileable=settings.tileable,
            progress=self.shows_progress,
        )
        labels.write(filled, holes, legend, output)

    def _learn(self, labels: LabelFile, holes: Tensor) -> TextureModel:
        settings = self.settings
        assert settings.recipe is not None
        excluded = holes
        if settings.source is not None:
            excluded = holes | ~labels.marks(settings.source, "source")
        examples: Any = labels.examples()  # a form that only a recipe of labels takes
        return fit(
            examples,
            settings.recipe,
            excluded,
            settings.seed,
            device=settings.device,
            progress=self.shows_progress,
        )
