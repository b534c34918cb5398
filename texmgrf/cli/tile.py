"""`texmgrf tile`: make a photograph and its maps join at their edges."""

from dataclasses import replace
from typing import Any

import numpy as np

from texmgrf.cli.retouching import approve, writable_name
from texmgrf.cli.values import map_files, switch, wraps_of
from texmgrf.images.picture import Picture
from texmgrf.images.reading import read_picture
from texmgrf.images.writing import write_picture
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, is_same_file
from texmgrf.tasks.tiling import make_tileable


def run(config: Any) -> None:
    files = {"image": as_path(str(config.image)), **map_files(config.maps)}
    pictures = {name: read_picture(path) for name, path in files.items()}
    outputs = {
        name: writable_name(as_path(str(config.output)) / path.name, pictures[name])
        for name, path in files.items()
    }
    if (
        len(files) == 1
        and as_path(str(config.output)).suffix
        and not as_path(str(config.output)).is_dir()
    ):
        outputs["image"] = as_path(str(config.output))
    if len(set(outputs.values())) < len(outputs):
        raise InputError("image and a map have the same file name; rename one.")
    for name, output in outputs.items():
        if any(is_same_file(output, path) for path in files.values()):
            raise InputError(f"output would replace {output}; choose another folder.")
        approve(pictures[name], files[name], output)
    even = switch("even_lighting", config.even_lighting)
    planes = {
        f"{name}/{key}": x
        for name, picture in pictures.items()
        for key, x in _extras(picture).items()
    }
    made = make_tileable(
        pictures | planes, wraps_of(config.tileable), config.seed, even_lighting=even
    )
    for name, picture in pictures.items():
        joined = {
            key: x.with_pixels(made[f"{name}/{key}"]).samples[..., 0]
            for key, x in _extras(picture).items()
        }
        picture = replace(
            picture, alpha=joined.pop("/alpha", picture.alpha), spare={**picture.spare, **joined}
        )
        print(f"Wrote {write_picture(picture.with_pixels(made[name]), outputs[name])}")


def _extras(picture: Picture) -> dict[str, Picture]:
    """The other channels, which must join too. A cutout's alpha is its shape, and stays."""
    planes = dict(picture.spare)
    if picture.alpha is not None and picture.transparent() is None:
        planes["/alpha"] = picture.alpha
    return {
        key: Picture(plane[..., None], is_light=True)
        for key, plane in planes.items()
        if (plane.dtype.kind == "f" or plane.itemsize <= 2) and 0 < np.ptp(plane) < np.inf
    }
