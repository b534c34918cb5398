"""`texmgrf tile` makes a photograph and its maps join at their edges."""

from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig

from texmgrf.cli.materials import MaterialFiles
from texmgrf.cli.owners import Owner
from texmgrf.cli.retouching import Retouched, retouch
from texmgrf.cli.settings import Cutout, Maps, Output, Seed, Tileable, read_settings
from texmgrf.photo.tiling import make_tileable
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log


@dataclass(frozen=True)
class Settings:
    """The keys of conf/tile.yaml."""

    image: Path
    maps: Maps
    cutout: Cutout
    tileable: Tileable
    even_lighting: bool
    output: Output
    seed: Seed

    def __post_init__(self) -> None:
        if self.image.is_dir():  # it may hold a material, whose maps must not be tiled apart
            raise InputError(f"{self.image} is a folder; give one image, and its maps=[FILE,...].")


def run(config: DictConfig) -> None:
    """Redraw a band along the edges of the image and of each map, keeping them all aligned."""
    settings = read_settings(Settings, config)
    if not settings.tileable:
        log.warning("With tileable=false no edge is redrawn.")

    def tile_file(file: Retouched) -> None:
        files = MaterialFiles.read(file)
        if not settings.even_lighting:  # light is divided out, which needs its true zero
            files = files.with_image(files.image.spanned())
        tiled = make_tileable(
            files.material(settings.cutout),
            settings.tileable,
            settings.seed,
            even_lighting=settings.even_lighting,
        )
        files.write(tiled)

    retouch(Owner("tile"), settings.image, settings.output, tile_file, maps=settings.maps)
