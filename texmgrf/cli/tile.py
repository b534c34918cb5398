"""`texmgrf tile` makes a photograph and its maps join at their edges."""

from omegaconf import DictConfig

from texmgrf.cli.materials import MaterialFiles
from texmgrf.cli.owners import Owner
from texmgrf.cli.values import cutout_of, map_files, switch, wraps_of
from texmgrf.photo.tiling import make_tileable
from texmgrf.support.files import as_path
from texmgrf.support.progress import log


def run(config: DictConfig) -> None:
    """Redraw a band along the edges of the image and of each map, keeping them all aligned."""
    files = MaterialFiles.read({"image": as_path(str(config.image)), **map_files(config.maps)})
    even_lighting = switch("even_lighting", config.even_lighting)
    if not even_lighting:  # light is divided out, which needs its true zero
        files = files.with_image(files.pictures["image"].spanned())
    tileable = wraps_of(config.tileable)
    if not tileable:
        log.warning("With tileable=false no edge is redrawn.")
    owner = Owner("tile", accumulates=True, keeps_pixels=not even_lighting)
    with files.writing(owner, as_path(str(config.output))) as write:
        tiled = make_tileable(
            files.material(cutout_of(config.cutout)),
            tileable,
            config.seed,
            even_lighting=even_lighting,
        )
        write(tiled)
