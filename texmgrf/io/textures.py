"""Finding a texture by its name: a file, an embedded texture, or a Brodatz scan."""

from pathlib import Path

import torch
from torch import Tensor

from texmgrf.io import brodatz
from texmgrf.io.convert import as_image_and_transparency
from texmgrf.io.picture import to_floats
from texmgrf.support.errors import InputError, suggestion
from texmgrf.support.files import PathLike, as_path
from texmgrf.support.modes import plain_modes

PHOTOGRAPHED = ("brick", "grass", "gravel")  # functions of `skimage.data`
DRAWN = ("cane", "weave")  # functions of `texmgrf.io.drawn`
_EMBEDDED_HINT = f"Embedded textures: {', '.join(PHOTOGRAPHED)}; drawn: {', '.join(DRAWN)}."

# The scan of D1 is three pixels larger than the others, with a black column.
_SCAN_SIDE = 640
_D1_SIZE = (643, 643)


@plain_modes()
def load_texture(name: PathLike) -> Tensor:
    """Load an embedded texture, a Brodatz texture, or an image file.

    A Brodatz scan is looked for in the folder that the environment variable TEXMGRF_DATA names,
    and then in the user's cache. Failing that, it is downloaded into the cache.

    Args:
        name: A path; an embedded photograph ("brick", "grass" or "gravel"); a drawn texture
            ("cane" or "weave"); or a Brodatz name, "D1" to "D112". A file that exists wins over a
            texture of the same name.

    Returns:
        A (C, H, W) float32 image in [0, 1]. The embedded textures are gray, with C = 1.

    Raises:
        InputError: If the name is unknown, or a Brodatz scan cannot be downloaded.

    Example:
        >>> import texmgrf
        >>> texmgrf.load_texture("brick").shape
        torch.Size([1, 512, 512])
    """
    return find_texture(name)[0]


def find_texture(name: PathLike) -> tuple[Tensor, Tensor | None]:
    """Return the (C, H, W) texture, and the (H, W) mask of its transparent pixels, if any."""
    path = as_path(name)
    if path.is_file():
        return as_image_and_transparency(path)
    word = str(name)
    if word in PHOTOGRAPHED:
        from skimage import data

        samples = getattr(data, word)()
        return to_floats(samples, word)[None], None
    if word in DRAWN:
        from texmgrf.io import drawn

        samples = getattr(drawn, word)()
        return torch.from_numpy(samples).float()[None], None
    if word.upper() in brodatz.NAMES:
        return _brodatz_texture(word.upper()), None
    nearby_files = [str(file) for file in path.parent.glob("*.*")] if path.suffix else []
    hint = suggestion(word, [*PHOTOGRAPHED, *DRAWN, *brodatz.NAMES, *nearby_files])
    raise InputError(
        f"texture {word!r} is not a file or a known name.{hint} {_EMBEDDED_HINT} "
        "Brodatz: D1 to D112."
    )


def _brodatz_texture(name: str) -> Tensor:
    try:
        scan = brodatz.locate(name)
    except InputError as error:
        raise InputError(f"{error} {_EMBEDDED_HINT}") from None
    image, _ = as_image_and_transparency(scan)
    if image.shape[1:] == _D1_SIZE:
        return image[:, :_SCAN_SIDE, -_SCAN_SIDE:]
    return image


def is_known(name: str) -> bool:
    """Whether this is the name of an embedded or a Brodatz texture."""
    return name in PHOTOGRAPHED + DRAWN or name.upper() in brodatz.NAMES


def label(name: str) -> str:
    """Return the name to show for a texture, which says so if it is drawn and not photographed."""
    is_drawn = name in DRAWN and not Path(name).is_file()
    return f"{name} (drawn)" if is_drawn else name
