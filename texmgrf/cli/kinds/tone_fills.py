"""How `inpaint` fills a file of tones."""

from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from texmgrf.cli.kinds.fills import Filler
from texmgrf.cli.materials import MaterialFiles
from texmgrf.cli.retouching import Retouched
from texmgrf.cli.settings import picture_size
from texmgrf.io.canvas import Margins
from texmgrf.io.convert import ImageLike
from texmgrf.io.masks import read_mask
from texmgrf.io.picture import Picture, full_scale
from texmgrf.io.reading import page_numbers
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log
from texmgrf.tasks.inpainting import inpaint


class ToneFiller(Filler):
    """Fills an image with any maps, on a canvas that may be larger."""

    def fill(self, file: Retouched) -> None:
        settings = self.settings
        if file.source.suffix.lower() == ".npy":
            raise InputError(f"{file.source} is read only as labels; add recipe=labels.")
        files = MaterialFiles.read(file)
        hole = self._hole(file, files.image)
        image = _with_alpha_for_fill(files.image, hole, is_kept=not settings.is_material)
        if self.saved is None:  # a model has a scale of its own
            image = image.spanned(hole)
        # Only patches can fill other channels alike.
        by_patches = self.saved is None and settings.estimate == "sample"
        files = files.with_image(_with_finite_spares(image, hole) if by_patches else image)
        material: dict[str, ImageLike] = {"image": image}
        if settings.is_material:
            material = files.material(settings.cutout)
        elif by_patches:
            material |= files.spare_channels()

        size = None if settings.size is None else picture_size(settings.size)
        margins = Margins.of(hole.shape, size or hole.shape, settings.anchor or "center")
        filled = inpaint(
            material,
            hole,
            self.saved,
            settings.estimate,
            settings.seed,
            source=settings.source,
            tileable=settings.tileable,
            size=size,
            anchor=settings.anchor,
            progress=self.shows_progress,
            device=settings.device,
        )
        if size is not None:
            files = files.extended(margins)
        files.write(filled, margins.around(hole, True))

    def _hole(self, file: Retouched, picture: Picture) -> Tensor:
        """Find the picture's (H, W) hole. With only a `size`, it has none."""
        mask = self.mask_of(file)
        if mask is None and self.settings.size is not None:
            return torch.zeros(picture.samples.shape[:2], dtype=torch.bool)
        if mask is None:
            hole, how = _own_hole(picture), ""
            if not hole.any():
                raise InputError(
                    f"mask is missing; add mask=FILE. {file.name} has no transparent part to fill."
                )
        elif len(page_numbers(mask)) > 1:
            raise InputError(
                f"{mask} is a stack of masks, but of tones only one page is filled; "
                "give one mask, or for labels add recipe=labels."
            )
        else:
            hole, how = read_mask(mask, picture, "mask", self.settings.invert, white_marks=False)
        self.announce(hole, mask, how)
        return hole


def _own_hole(picture: Picture) -> Tensor:
    """The (H, W) pixels that are transparent, declared void, or not a number."""
    hole = torch.from_numpy(np.isnan(picture.samples).any(2))
    transparent = picture.transparent()
    return hole if transparent is None else hole | transparent


def _with_finite_spares(picture: Picture, hole: Tensor) -> Picture:
    """Replace the voids that float channels may have in the hole, so that they can be filled."""
    spare = dict(picture.spare)
    is_hole = hole.numpy()
    for name, plane in spare.items():
        if plane.dtype.kind == "f":
            spare[name] = np.where(is_hole, plane.flat[is_hole.argmin()], plane)
    return replace(picture, spare=spare)


def _with_alpha_for_fill(picture: Picture, hole: Tensor, is_kept: bool) -> Picture:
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
