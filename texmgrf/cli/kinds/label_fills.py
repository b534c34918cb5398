"""How `inpaint` fills a file of labels."""

from dataclasses import replace

from texmgrf.cli.kinds.fills import Filler, FillSettings
from texmgrf.cli.kinds.tone_fills import with_alpha_for_fill
from texmgrf.cli.retouching import Retouched
from texmgrf.io.masks import read_mask
from texmgrf.io.palette import Palette
from texmgrf.io.writing import write_picture
from texmgrf.labels.fields import LabelFields
from texmgrf.labels.files.matching import MatchedImage, first_slice
from texmgrf.labels.files.stacks import require_label_format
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
        picture, output = file.open()
        mask = self.mask_of(file)
        hole, how = picture.transparent(), ""
        if mask is not None:
            hole, how = read_mask(mask, picture, "mask", settings.invert, white_marks=False)
        if hole is None:
            raise InputError(f"mask is missing; add mask=FILE. {file.name} has no clear part.")
        self.announce(hole, mask, how)
        require_label_format(output, hole.shape, legend=None)
        if hole.all():
            raise InputError("mask covers the whole image; leave some known, or use synthesize.")
        model = self.saved
        if model is None:
            assert settings.recipe is not None
            excluded = hole
            if settings.source is not None:
                excluded = hole | ~read_mask(settings.source, picture, "source")[0]
            model = fit(
                file.source,
                settings.recipe,
                excluded,
                settings.seed,
                device=settings.device,
                progress=self.shows_progress,
            )
        legend = model.require(LabelFields).legend()
        stored = first_slice(file.source, str(file.source))
        image = MatchedImage.of(stored.without(hole.numpy()), legend, str(file.source))
        filled = inpaint(
            image.painted(),
            image.levels == legend.levels,
            model,
            settings.estimate,
            settings.seed,
            tileable=settings.tileable,
            progress=self.shows_progress,
        )
        result = image.with_levels(legend.nearest(filled), hole)
        picture = replace(with_alpha_for_fill(picture, hole, True), samples=result.colors())
        if result.palette is not None:
            picture = replace(picture, palette=Palette.of(result.palette, result.samples[..., 0]))
        write_picture(picture, output)
