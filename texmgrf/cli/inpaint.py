"""`texmgrf inpaint`: fill the holes of a file, or of each in a folder."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from texmgrf.cli.retouching import retouch
from texmgrf.cli.values import switch, wraps_of
from texmgrf.images.convert import read_mask
from texmgrf.images.folders import is_folder, mask_for
from texmgrf.images.picture import Picture, full_scale
from texmgrf.model import require_model
from texmgrf.support.errors import InputError, one_of, usable_device
from texmgrf.support.files import as_path
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import load
from texmgrf.tasks.inpainting import inpaint

_OWN_ALPHA = ("None", "alpha", "transparent")


def run(config: Any) -> None:
    device, masks = usable_device(config.device), str(config.mask)
    invert = None if config.invert is None else switch("invert", config.invert)
    estimate = one_of("estimate", config.estimate, ("sample", "mean"))
    model = None if config.model is None else require_model(load(str(config.model), device=device))
    options: Any = {"source": config.source and str(config.source), "device": device}
    options |= {"tileable": wraps_of(config.tileable), "progress": not is_folder(str(config.image))}
    is_own, said = masks in _OWN_ALPHA and not as_path(masks).exists(), set[str]()

    if not (is_own or as_path(masks).exists()):
        raise InputError(f"Cannot read {masks}: there is no such file or folder. Check the path.")

    def filled(name: str, picture: Picture) -> Picture:
        hole, how = (
            _own_hole(name, picture, invert) if is_own else _hole(name, picture, masks, invert)
        )
        share = f"filling {100 * float(hole.count_nonzero()) / hole.numel():.3g}% of the image"
        if (line := f"{how}: {share if hole.any() else 'it marks no pixel'}.") not in said:
            said.add(line)
            log.info("%s", line)
        transparent = picture.transparent()
        if transparent is not None and transparent.any() and torch.equal(transparent, hole):
            picture = _opaque(picture.blanked(hole), hole)
        elif transparent is not None and (transparent & hole).any() and not transparent.all():
            log.warning("Alpha is kept, so the fill stays hidden where the image is transparent.")
        return picture.with_pixels(
            inpaint(picture, hole, model, estimate, config.seed, **options), hole
        )

    inputs = [as_path(str(x)) for x in (config.mask, config.model, config.source) if x]
    retouch(str(config.image), str(config.output), filled, inputs)


def _hole(name: str, picture: Picture, masks: str, invert: bool | None) -> tuple[Tensor, str]:
    if (mask := mask_for(name, masks)) is None:
        raise InputError(f"The folder {masks} has no mask named like {name}.")
    hole, how = read_mask(mask, picture, "mask", invert)
    return hole, f"Read the mask {mask} as {how}{', inverted' * bool(invert)}"


def _own_hole(name: str, picture: Picture, invert: bool | None) -> tuple[Tensor, str]:
    if invert:
        raise InputError("invert needs a mask; add mask=FILE.")
    if (hole := picture.transparent()) is None:
        raise InputError(f"mask is missing; add mask=FILE. {name} has no transparent part to fill.")
    return hole, "The mask is the image's transparent part"


def _opaque(picture: Picture, hole: Tensor) -> Picture:
    """In the hole and on its soft edge. Translucent parts elsewhere stay."""
    assert picture.alpha is not None
    full = picture.alpha.dtype.type(full_scale(picture.alpha, "alpha"))
    reached = ndimage.binary_propagation(hole.numpy(), mask=picture.alpha < full)
    shown = replace(picture, alpha=np.where(reached, full, picture.alpha))
    if not picture.is_premultiplied:
        return shown
    return shown.with_pixels(picture.image("image"), torch.from_numpy(reached))
