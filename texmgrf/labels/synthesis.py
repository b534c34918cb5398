"""Making images and volumes of labels, through any points that are given."""

import math
from collections.abc import Iterator, Mapping, Sequence

import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike
from texmgrf.labels.fields import LabelFields, legend_of
from texmgrf.labels.files.matching import given_levels
from texmgrf.labels.shares import FREE, Shares, checked_shares
from texmgrf.model import TextureModel
from texmgrf.ops.tiles import edge_band
from texmgrf.support import limits
from texmgrf.support.errors import InputError, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import notices, progress_bar
from texmgrf.support.randomness import Random
from texmgrf.support.settings import unwrapped
from texmgrf.tasks.synthesis import DEFAULT_SIZE, as_size

_AXES = "zyx"
_SHARED_FRAME = 2  # sites: enough to give a boundary its direction


@plain_modes()
def synthesize_labels(
    model: TextureModel,
    size: Sequence[int] | None = None,
    tileable: bool | str = False,
    seed: int = 0,
    *,
    known: ImageLike | None = None,
    fractions: Mapping[int, float] | str | None = None,
    soft: ImageLike | None = None,
    coarse: ImageLike | None = None,
    grays: Mapping[int, float] | None = None,
    progress: bool = False,
) -> Tensor:
    """Make a new image or volume of the labels that a model has learned.

    Args:
        model: A model of the recipe "labels".
        size: The (height, width) of an image, or the (depth, height, width) of a volume, which may
            have up to 512^3 voxels. By default it is that of `known`, or else 256x256. An image of
            a model with slices for each plane is an xy slice.
        tileable: Whether opposite faces are to join: True, False, or the axes along which they
            do, such as "x" or "xy". In a volume, "z" is the depth.
        seed: Fixes the random draws. Another seed gives another result.
        known: Labels of that size that the result must have, such as wells or a slice, with -1
            where it is free. It may be the path of a file; see docs/labels.md.
        fractions: The shares of the result that some or all labels are to have, as {1: 0.25}. The
            other labels divide the rest as they do in the source. With "natural", the fractions
            vary between seeds as those of real pieces of that size do. By default they are the
            source's.
        soft: The (Q, *cells) shares of the labels, in their order, on a grid that is stretched over
            the result; or a .npy file of them. A few cells are a trend, and many a coarse scan or a
            map of probabilities. NaN is free. With `fractions`, all odds are scaled to meet those.
        coarse: A scan of the whole result with larger voxels, in place of `soft`. It is either
            gray, or segmented into the model's labels. It may be the path of a file.
        grays: For each label, its gray in `coarse`. By default they are estimated.
        progress: Whether to print a progress bar and notices.

    Returns:
        int64 labels of that size, on the model's device. They are the source's own values, or
        its palette's indices. The colors of a source in color are numbered from 0.

    Raises:
        InputError: If the size is beyond the limit, if an argument has another size or a label that
            the source did not have, if shares do not sum to 1, or if a fraction is out of reach.

    Example:
        >>> import torch
        >>> import texmgrf
        >>> grains = 5 * (texmgrf.load_texture("gravel")[0, :64, :64] > 0.5)
        >>> model = texmgrf.fit(grains, texmgrf.load_recipe("labels", "recipe.synthesis_steps=5"))
        >>> well = torch.full((16, 24, 24), -1)
        >>> well[:, 12, 12] = 5
        >>> volume = texmgrf.synthesize_labels(model, known=well, tileable=True)
        >>> volume.shape, volume.unique().tolist(), bool((volume[:, 12, 12] == 5).all())
        (torch.Size([16, 24, 24]), [0, 5], True)
    """
    legend = legend_of(model, "synthesize_labels")
    with notices(progress):
        wanted_sides = None if size is None else as_sides(size)
        given = None if known is None else given_levels(known, legend, sides=wanted_sides)
        if size is None and given is None and coarse is not None:
            raise InputError("coarse needs the size of the finer result; give size.")
        sides = _sides_of(size, given)
        own_fractions = model.require(LabelFields).fractions
        shares = checked_shares(legend, own_fractions, sides, given, fractions, soft, coarse, grays)
    levels = synthesize_levels(model, sides, tileable, seed, given, progress, shares)
    return legend.labels_of(levels)


@plain_modes()
def synthesize_levels(
    model: TextureModel,
    size: Sequence[int] | None,
    tileable: bool | str,
    seed: int,
    given: Tensor | None,
    progress: bool,
    shares: Shares | None = None,
) -> Tensor:
    """Do as `synthesize_labels` does, but in uint8 levels, where Q marks a free site of `given`."""
    free_level = legend_of(model, "synthesize_labels").levels
    sides = _sides_of(size, given)
    wraps = wrapped_axes(tileable, len(sides))
    random = Random(seed, model.device)
    if given is None:
        given = torch.full(sides, free_level, dtype=torch.uint8, device=model.device)
    fields = model.require(LabelFields)
    with progress_bar(progress, "synthesizing", 1) as bar:
        return fields.synthesize_levels(given, wraps, random, bar, shares or FREE)


def level_variants(
    model: TextureModel,
    size: Sequence[int],
    tileable: bool | str,
    seed: int,
    given: Tensor | None,
    shares: Shares | None = None,
) -> Iterator[Tensor]:
    """Yield results of `synthesize_levels` without end. Tileable ones all have one frame."""
    first = synthesize_levels(model, size, tileable, seed, given, True, shares)
    yield first
    if tileable:
        frame = edge_band(first, wrapped_axes(tileable, first.ndim), _SHARED_FRAME)
        free_level = legend_of(model, "synthesize_labels").levels
        given = first.where(frame, free_level if given is None else given.to(first))
    random = Random(seed)
    while True:
        yield synthesize_levels(model, size, tileable, random.seed(), given, True, shares)


def _sides_of(size: Sequence[int] | None, given: Tensor | None) -> tuple[int, ...]:
    """The checked size, which by default is that of the given points."""
    if size is None:
        size = DEFAULT_SIZE if given is None else given.shape
    sides = as_sides(size)
    if given is not None and given.shape != sides:
        raise InputError(f"known has the size {tuple(given.shape)}, but size is {sides}.")
    return sides


def as_sides(size: Sequence[int]) -> tuple[int, ...]:
    """Check that the size of an image or a volume is within the limits, and return it."""
    size = unwrapped(size)
    if not hasattr(size, "__len__") or isinstance(size, str) or len(size) not in (2, 3):
        raise InputError(f"size is {size!r}; give (height, width), or (depth, height, width).")
    sides = tuple(whole_number("A side of size", side, 1, limits.SYNTHESIS_SIDE) for side in size)
    if len(sides) == 2:
        return as_size((sides[0], sides[1]))
    if math.prod(sides) > limits.VOLUME_VOXELS:
        raise InputError(
            f"size is {'x'.join(map(str, sides))}, or {math.prod(sides):,} voxels; give at most "
            f"{limits.VOLUME_VOXELS:,}, which is 512x512x512."
        )
    return sides


def wrapped_axes(tileable: object, axes: int) -> list[bool]:
    """Check a `tileable` argument, and say for each of two or three axes whether it wraps."""
    names = _AXES[-axes:]
    if isinstance(tileable, bool):
        return [tileable] * axes
    if not isinstance(tileable, str) or not tileable or not set(tileable) <= set(names):
        raise InputError(
            f"tileable is {tileable!r}; give True, False, or any of the axes {names[::-1]!r}."
        )
    return [name in tileable for name in names]
