"""Reading the images of a classifier's classes, and making them comparable with each other."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import cast

import torch
from torch import Tensor
from torch.utils.data import Dataset

from texmgrf.io.convert import ImageLike
from texmgrf.io.examples import Examples
from texmgrf.io.folders import is_folder
from texmgrf.io.listing import is_several
from texmgrf.ops.clustering import subsampled
from texmgrf.ops.smoothing import blurred
from texmgrf.quantize.color import quantize
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.recipes.recipe import Recipe
from texmgrf.support.errors import InputError, instance
from texmgrf.support.progress import log

ClassImages = ImageLike | Sequence[ImageLike] | Dataset  # what a user may give for one class
MaskedImage = tuple[Tensor, Tensor]  # a (C, H, W) image, and its (H, W) usable pixels

_COLORS_PER_CLASS = 2**14  # about so many are sampled for the quantizer
_LIGHT_WINDOW = 5.0  # a deviation, in pixels, over which brightness and contrast are measured
_STANDARD_BRIGHTNESS = 0.5
_STANDARD_CONTRAST = 0.15


def read_class(
    name: str,
    given: ClassImages,
    device: str | torch.device | None,
    require: Callable[[Tensor, Tensor], None] | None = None,
) -> Iterator[MaskedImage]:
    """Read the images of one class, one at a time. An error names the class.

    `require` refuses an image that the method cannot learn from, which counts as a broken one.
    """
    instance("A class name", name, str)
    is_empty = True
    try:
        # In a folder or a dataset a broken image is skipped. One that the caller listed is an
        # error, so each of those is read on its own.
        is_listed = is_several(given) and not (is_folder(given) or isinstance(given, Dataset))
        sources = cast(Iterable[ClassImages], given) if is_listed else [given]
        for source in sources:
            examples = Examples(source, device=device)
            for image_name, image, known, _ in examples:
                try:
                    if require is not None:
                        require(image, known)
                except InputError as error:
                    if examples.is_single:
                        raise InputError(f"{image_name}: {error}") from None
                    log.warning("Skipping %s of the class %r. %s", image_name, name, error)
                    continue
                is_empty = False
                yield image, known
        if is_empty:
            raise InputError("it has no image; give at least one.")
    except InputError as error:
        raise InputError(f"The class {name!r}: {error}") from None


def read_classes(
    classes: Mapping[str, ClassImages], invariant: bool, device: str | torch.device | None
) -> dict[str, list[MaskedImage]]:
    """Read all images, with the same channels and, if `invariant`, the same lighting."""
    examples = {name: list(read_class(name, given, device)) for name, given in classes.items()}
    instance("invariant", invariant, bool)
    channels = max(len(image) for group in examples.values() for image, _ in group)
    for group in examples.values():
        for index, (image, known) in enumerate(group):
            expanded = image.expand(channels, -1, -1)
            group[index] = (with_standard_light(expanded, known) if invariant else expanded, known)
    return examples


def with_standard_light(images: Tensor, known: Tensor) -> Tensor:
    """Give (..., C, H, W) images the same local brightness and contrast everywhere."""
    weights = known.float()
    centered = images - blurred(images.mean(-3, keepdim=True), _LIGHT_WINDOW, weights)
    contrast = blurred(centered.square().mean(-3, keepdim=True), _LIGHT_WINDOW, weights).sqrt()
    return _STANDARD_BRIGHTNESS + _STANDARD_CONTRAST * centered / contrast.clamp(min=1e-5)


def shared_quantizer(groups: Iterable[Sequence[MaskedImage]], recipe: Recipe) -> Quantizer:
    """Fit one quantizer to all classes, since likelihoods compare only on the same levels."""
    colors = torch.cat([_sample_colors(group) for group in groups])
    as_image = colors.T[:, None]  # (C, 1, N)
    [(quantizer, _)] = quantize(as_image, as_image[0].isfinite(), recipe.quantizer, "palette")
    return quantizer


def _sample_colors(group: Sequence[MaskedImage]) -> Tensor:
    colors = torch.cat([image[:, known].T for image, known in group])
    return subsampled(colors, _COLORS_PER_CLASS)
