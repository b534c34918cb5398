"""`texmgrf tile`: make a photograph and its maps join at their edges."""

from typing import Any

from texmgrf.cli.values import map_files, switch, wraps_of
from texmgrf.images.reading import read_picture
from texmgrf.images.writing import require_format, with_pixels, write_picture
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path
from texmgrf.tasks.tiling import make_tileable


def run(config: Any) -> None:
    files = {"image": as_path(str(config.image)), **map_files(config.maps)}
    pictures = {name: read_picture(path) for name, path in files.items()}
    outputs = {name: as_path(str(config.output)) / path.name for name, path in files.items()}
    if (
        len(files) == 1
        and as_path(str(config.output)).suffix
        and not as_path(str(config.output)).is_dir()
    ):
        outputs["image"] = as_path(str(config.output))
    if len(set(outputs.values())) < len(outputs):
        raise InputError("image and a map have the same file name; rename one.")
    for name, output in outputs.items():
        if output.resolve() in [path.resolve() for path in files.values()]:
            raise InputError(f"output would replace {output}; choose another folder.")
        require_format(output, pictures[name])
    even = switch("even_lighting", config.even_lighting)
    made = make_tileable(pictures, wraps_of(config.tileable), config.seed, even_lighting=even)
    for name, picture in pictures.items():
        print(f"Wrote {write_picture(with_pixels(picture, made[name]), outputs[name])}")
