"""`texmgrf inpaint` fills the holes of an image file, or of each in a folder."""

from omegaconf import DictConfig

from texmgrf.cli.kinds.choice import filler_of
from texmgrf.cli.kinds.fills import FillSettings
from texmgrf.cli.owners import Owner
from texmgrf.cli.retouching import retouch
from texmgrf.cli.settings import announce_idle, read_settings
from texmgrf.model import require_model
from texmgrf.recipes.composing import GROUPS
from texmgrf.saving import load


def run(config: DictConfig) -> None:
    """Fill what the mask marks or, without a mask, the image's transparent pixels and voids."""
    settings = read_settings(FillSettings, config)
    if settings.recipe is None:
        announce_idle(GROUPS, "without recipe=labels")
    model = None
    if settings.model is not None:
        model = require_model(load(settings.model, device=settings.device))
    filler = filler_of(settings, model)
    others = [settings.mask, settings.model, settings.source]
    retouch(Owner("inpaint"), settings.image, settings.output, filler.fill, others, settings.maps)
