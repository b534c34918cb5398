"""`texmgrf inpaint` fills the holes of an image file, or of each in a folder."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig
from scipy import ndimage
from torch import Tensor

from texmgrf.cli.labels.inpaint import LabelFill
from texmgrf.cli.materials import MaterialFiles
from texmgrf.cli.retouching import INPAINT, Retouched, retouch, with_masks
from texmgrf.cli.values import (
    cutout_of,
    map_files,
    optional_text,
    sides_of_picture,
    switch,
    task_overrides,
    wraps_of,
)
from texmgrf.io.canvas import Margins
from texmgrf.io.convert import read_mask
from texmgrf.io.folders import is_folder, mask_for
from texmgrf.io.picture import Picture, full_scale
from texmgrf.io.writing import format_of, write_picture
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import LabelSynthesizer
from texmgrf.recipes.composing import GROUPS
from texmgrf.recipes.named import build_recipe, given_keys
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.saving import load
from texmgrf.support.errors import InputError, one_of, usable_device
from texmgrf.support.files import as_path
from texmgrf.support.progress import log
from texmgrf.tasks.inpainting import inpaint

# As a mask, these stand for the image's own transparent pixels. "None" is an unset key as text.
_OWN_ALPHA = ("None", "alpha", "transparent")


def run(config: DictConfig) -> None:
    """Fill what the mask marks or, without a mask, the image's transparent pixels."""
    device = usable_device(config.device)
    invert = None if config.invert is None else switch("invert", config.invert)
    estimate = one_of("estimate", config.estimate, ("sample", "mean"))
    model = None if config.model is None else require_model(load(str(config.model), device=device))
    tileable = wraps_of(config.tileable)
    is_one_image = not is_folder(str(config.image))  # a folder has one progress bar for all
    holes = _Holes(str(config.mask), invert)
    source = optional_text(config.source)
    label_maker = _label_maker(config, model)
    inputs = [as_path(str(path)) for path in (config.mask, config.model, config.source) if path]
    fill = functools.partial(
        inpaint,
        model=model,
        estimate=estimate,
        seed=config.seed,
        source=source,
        tileable=tileable,
        progress=is_one_image,
        device=device,
    )
    if config.maps or config.size is not None or config.anchor or config.cutout != "auto":
        if label_maker is not None or not is_one_image:
            raise InputError("maps, size, anchor and cutout need one image of tones; omit them.")
        _fill_material(config, holes, fill, inputs)
        return

    def filled(file: Retouched) -> Path:
        hole = holes.find(file.name, file.picture)
        picture = _with_alpha_for_fill(file.picture, hole)
        if label_maker is not None:
            label_fill = LabelFill(
                label_maker, source, estimate, config.seed, tileable, is_one_image, device
            )
            return label_fill.write(file._replace(picture=picture), hole)
        if model is None:  # a model has a scale of its own
            picture = picture.spanned(hole)
        # The scale of wide integers is told from the known pixels, as it was for the fill.
        result = picture.blanked(hole).with_pixels(fill(picture, hole), hole)
        return write_picture(result, file.output)

    retouch(INPAINT, str(config.image), str(config.output), filled, inputs)


def _fill_material(
    config: DictConfig, holes: "_Holes", fill: Callable[..., Any], inputs: list[Path]
) -> None:
    """Fill an image with its maps and its alpha, on a canvas that may be larger."""
    path = as_path(str(config.image))
    files = MaterialFiles.read({"image": path, **map_files(config.maps)})
    hole = None
    if config.mask is not None or config.size is None:
        hole = holes.find(path.name, files.pictures["image"])
        picture = _with_alpha_for_fill(files.pictures["image"], hole, is_kept=False)
        files = files.with_image(picture)
    else:
        given_keys(task_overrides()).announce("invert", "has no effect without a mask")
    if config.model is None:
        files = files.with_image(files.pictures["image"].spanned(hole))
    material = files.material(cutout_of(config.cutout))

    size = None if config.size is None else sides_of_picture(config.size)
    if size is not None:
        image_size = files.pictures["image"].samples.shape[:2]
        files = files.extended(Margins.of(image_size, size, config.anchor or "center"))
    output = as_path(str(config.output))
    if config.maps and format_of(output) and not output.is_dir():
        output = output.with_suffix("")  # it is named like a file, as the default output is
    with files.writing(INPAINT, output, with_masks(inputs, [path.name])) as write:
        write(fill(material, hole, size=size, anchor=config.anchor))


def _label_maker(
    config: DictConfig, model: TextureModel | None
) -> TextureModel | PartRecipe | None:
    """Return the recipe or the model of labels, or None if the fill is one of tones."""
    if config.get("recipe") is None:
        given_keys(task_overrides()).announce(
            " ".join(GROUPS), "needs recipe=labels to have effect"
        )
        if model is None or not model.can(LabelSynthesizer):
            return None
        if config.source is not None:
            raise InputError("source and model both say where the texture comes from; give one.")
        return model
    if model is not None:
        raise InputError("recipe learns from the image, in place of a model; give only one.")
    recipe = build_recipe(config, task_overrides())
    if not recipe.offers(LabelSynthesizer):
        raise InputError(
            f"recipe is {recipe.name}, but inpaint takes only recipe=labels; leave it out, or "
            "give a model=FILE from texmgrf train."
        )
    return recipe


class _Holes:
    """Finds each image's hole: in a mask file, in a folder of them, or in its own alpha."""

    def __init__(self, masks: str, invert: bool | None) -> None:
        self._uses_alpha = not as_path(masks).exists()
        if self._uses_alpha and masks not in _OWN_ALPHA:
            raise InputError(
                f"Cannot read {masks}: there is no such file or folder. Check the path."
            )
        self._masks = masks
        self._invert = invert
        self._notices: set[str] = set()

    def find(self, name: str, picture: Picture) -> Tensor:
        """Return the picture's (H, W) hole, and say how it was read."""
        if self._uses_alpha:
            hole, reading = self._from_alpha(name, picture)
        else:
            hole, reading = self._from_mask(name, picture)
        percent = 100 * float(hole.count_nonzero()) / hole.numel()
        extent = f"filling {percent:.3g}% of the image" if hole.any() else "it marks no pixel"
        notice = f"{reading}: {extent}."
        if notice not in self._notices:  # one mask may serve a whole folder
            self._notices.add(notice)
            log.info("%s", notice)
        return hole

    def _from_mask(self, name: str, picture: Picture) -> tuple[Tensor, str]:
        mask = mask_for(name, self._masks)
        if mask is None:
            raise InputError(f"The folder {self._masks} has no mask named like {name}.")
        hole, reading = read_mask(mask, picture, "mask", self._invert)
        if self._invert:
            reading += ", inverted"
        return hole, f"Read the mask {mask} as {reading}"

    def _from_alpha(self, name: str, picture: Picture) -> tuple[Tensor, str]:
        if self._invert:
            raise InputError("invert needs a mask; add mask=FILE.")
        hole = picture.transparent()
        if hole is None:
            raise InputError(
                f"mask is missing; add mask=FILE. {name} has no transparent part to fill."
            )
        return hole, "The mask is the image's transparent part"


def _with_alpha_for_fill(picture: Picture, hole: Tensor, is_kept: bool = True) -> Picture:
    """Make the hole opaque if it is exactly what is transparent, or warn if that alpha is kept."""
    transparent = picture.transparent()
    if transparent is None or picture.alpha is None:
        return picture
    if transparent.any() and torch.equal(transparent, hole):
        return _made_opaque(picture.blanked(hole), hole)
    if is_kept and (transparent & hole).any() and not transparent.all():
        log.warning(
            "Alpha is kept, so the fill stays hidden where the image is transparent. "
            "cutout=true fills the alpha too."
        )
    return picture


def _made_opaque(picture: Picture, hole: Tensor) -> Picture:
    """Make the hole and its soft edge opaque. Translucent areas elsewhere stay as they are."""
    assert picture.alpha is not None
    full_alpha = picture.alpha.dtype.type(full_scale(picture.alpha, "alpha"))
    hole_and_edge = ndimage.binary_propagation(hole.numpy(), mask=picture.alpha < full_alpha)
    opaque = replace(picture, alpha=np.where(hole_and_edge, full_alpha, picture.alpha))
    if not picture.is_premultiplied:
        return opaque
    # The edge's colors were multiplied by their old opacity, so they are written anew.
    return opaque.with_pixels(picture.image("image"), torch.from_numpy(hole_and_edge))
