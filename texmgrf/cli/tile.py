"""`texmgrf tile` makes a photograph and its maps join at their edges."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from omegaconf import DictConfig
from torch import Tensor

from texmgrf.cli.retouching import check_output, writable_name
from texmgrf.cli.values import map_files, switch, wraps_of
from texmgrf.images.picture import Picture
from texmgrf.images.reading import read_picture
from texmgrf.images.writing import write_picture
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, is_same_file
from texmgrf.tasks.tiling import make_tileable

_ALPHA = "/alpha"  # its name among a picture's spare channels


def run(config: DictConfig) -> None:
    """Redraw a band along the edges of the image and of each map, keeping them all aligned."""
    files = {"image": as_path(str(config.image)), **map_files(config.maps)}
    pictures = {name: read_picture(path) for name, path in files.items()}
    outputs = _output_paths(as_path(str(config.output)), files, pictures)
    for name, output in outputs.items():
        if any(is_same_file(output, path) for path in files.values()):
            raise InputError(f"output would replace {output}; choose another folder.")
        check_output(pictures[name], files[name], output)
    even_lighting = switch("even_lighting", config.even_lighting)
    tileable = wraps_of(config.tileable)

    material = dict(pictures)
    for name, picture in pictures.items():
        for channel, plane in _extra_channels(picture).items():
            material[f"{name}/{channel}"] = plane
    tiled = make_tileable(material, tileable, config.seed, even_lighting=even_lighting)
    for name, picture in pictures.items():
        written = write_picture(_with_tiled_channels(name, picture, tiled), outputs[name])
        print(f"Wrote {written}")


def _output_paths(
    output: Path, files: dict[str, Path], pictures: dict[str, Picture]
) -> dict[str, Path]:
    """Name each result as its source, in the folder `output`. A lone image may go to a file."""
    if len(files) == 1 and output.suffix and not output.is_dir():
        return {"image": output}
    paths = {
        name: writable_name(output / path.name, pictures[name]) for name, path in files.items()
    }
    if len(set(paths.values())) < len(paths):
        raise InputError("image and a map have the same file name; rename one.")
    return paths


def _extra_channels(picture: Picture) -> dict[str, Picture]:
    """Return the channels besides the colors that must join too, each as a gray picture."""
    planes = dict(picture.spare)
    # The alpha of a cutout is its shape, which stays.
    if picture.alpha is not None and picture.transparent() is None:
        planes[_ALPHA] = picture.alpha
    return {
        channel: Picture(plane[..., None], is_light=True)
        for channel, plane in planes.items()
        if _can_be_redrawn(plane)
    }


def _can_be_redrawn(plane: np.ndarray) -> bool:
    """Whether an (H, W) channel holds floats or integers of up to 16 bits, finite and varied."""
    has_image_type = plane.dtype.kind == "f" or plane.itemsize <= 2
    return has_image_type and 0 < np.ptp(plane) < np.inf


def _with_tiled_channels(name: str, picture: Picture, tiled: dict[str, Tensor]) -> Picture:
    """Put a picture's tiled colors and extra channels back into it, in their own sample types."""
    planes = {
        channel: plane.with_pixels(tiled[f"{name}/{channel}"]).samples[..., 0]
        for channel, plane in _extra_channels(picture).items()
    }
    alpha = planes.pop(_ALPHA, picture.alpha)
    picture = replace(picture, alpha=alpha, spare={**picture.spare, **planes})
    return picture.with_pixels(tiled[name])
