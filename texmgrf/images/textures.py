"""Textures by name."""

from pathlib import Path

import torch
from torch import Tensor

from texmgrf.images import brodatz
from texmgrf.images.convert import with_transparency
from texmgrf.images.picture import to_floats
from texmgrf.support.errors import InputError, suggestion
from texmgrf.support.files import PathLike, as_path
from texmgrf.support.modes import plain_modes

PHOTOGRAPHED = ("brick", "grass", "gravel")
DRAWN = ("cane", "weave")
_EMBEDDED = f"Embedded textures: {', '.join(PHOTOGRAPHED)}; drawn: {', '.join(DRAWN)}."


def label(name: str) -> str:
    return f"{name} (drawn)" if name in DRAWN and not Path(name).is_file() else name


def find_texture(name: PathLike) -> tuple[Tensor, Tensor | None]:
    """The (C, H, W) texture, and the (H, W) mask of its transparent pixels, if any."""
    path, word = as_path(name), str(name)
    if path.is_file():
        return with_transparency(path)
    if word in PHOTOGRAPHED:
        from skimage import data

        return to_floats(getattr(data, word)(), word)[None], None
    if word in DRAWN:
        from texmgrf.images import drawn

        return torch.from_numpy(getattr(drawn, word)()).float()[None], None
    if word.upper() in brodatz.NAMES:
        try:
            scan = brodatz.locate(word.upper())
        except InputError as error:
            raise InputError(f"{error} {_EMBEDDED}") from None
        image, _ = with_transparency(scan)
        # The scan of D1 is three pixels larger than the others, with a black column.
        return (image[:, :640, -640:] if image.shape[1:] == (643, 643) else image), None
    nearby = [str(file) for file in path.parent.glob("*.*")] if path.suffix else []
    hint = suggestion(word, [*PHOTOGRAPHED, *DRAWN, *brodatz.NAMES, *nearby])
    raise InputError(
        f"texture {word!r} is not a file or a known name.{hint} {_EMBEDDED} Brodatz: D1 to D112."
    )


@plain_modes()
def load_texture(name: PathLike) -> Tensor:
    """A (C, H, W) image from a path, a Brodatz name ("D101") or an embedded name ("cane")."""
    return find_texture(name)[0]


def is_known(name: str) -> bool:
    return name in PHOTOGRAPHED + DRAWN or name.upper() in brodatz.NAMES
