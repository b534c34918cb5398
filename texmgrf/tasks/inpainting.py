"""`inpaint`: checking its arguments, and dividing its images into the jobs of `holes.py`."""

from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack, overload

import torch
from torch import Tensor

from texmgrf.io.canvas import Margins
from texmgrf.io.convert import ImageLike, as_image_and_transparency, with_channels
from texmgrf.io.masks import ImageWithHole, MasksLike, as_image_with_hole, as_mask, naming_image
from texmgrf.io.materials import Material, as_maps, has_few_colors, opacity_name, split_material
from texmgrf.model import TextureModel, require_model
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.ops.patches import has_patches
from texmgrf.ops.tones import is_flat
from texmgrf.parts.capabilities import Filling, LabelSynthesizer, Mender
from texmgrf.support import limits
from texmgrf.support.errors import InputError, one_of, usable_device, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import log, progress_bar
from texmgrf.support.randomness import Random
from texmgrf.tasks.holes import Job, fill_holes

_SWEEPS = 40  # few, since the chains start near their goal


class _Options(TypedDict, total=False):
    """The keyword arguments of `inpaint`, for its overloads."""

    start: str | None
    sweeps: int | None
    source: MasksLike | None
    tileable: bool | str
    size: Size | None
    anchor: str | None
    progress: bool
    device: str | torch.device | None


@overload
def inpaint(
    image: ImageLike,
    mask: MasksLike | None,
    model: TextureModel | None = None,
    estimate: str = "sample",
    seed: int = 0,
    **options: Unpack[_Options],
) -> Tensor: ...


@overload
def inpaint(
    image: Mapping[str, ImageLike],
    mask: MasksLike | None,
    model: TextureModel | None = None,
    estimate: str = "sample",
    seed: int = 0,
    **options: Unpack[_Options],
) -> dict[str, Tensor]: ...


@plain_modes()
def inpaint(
    image: ImageLike | Mapping[str, ImageLike],
    mask: MasksLike | None,
    model: TextureModel | None = None,
    estimate: str = "sample",
    seed: int = 0,
    *,
    start: str | None = None,
    sweeps: int | None = None,
    source: MasksLike | None = None,
    tileable: bool | str = False,
    size: Size | None = None,
    anchor: str | None = None,
    progress: bool = False,
    device: str | torch.device | None = None,
) -> Tensor | dict[str, Tensor]:
    """Fill the holes of an image with texture. The other pixels stay as they are.

    Without a model, the texture is learned from the image itself. A sample is then made of the
    image's patches, unless `start` or `sweeps` is given, which asks for a field. A mean always
    comes from a field.

    A model of the recipe "labels" fills with its labels alone, and its mean is the likeliest one.
    The image may then hold their values or indices, in any type, and the result has their colors.
    To get integers, give `synthesize_labels` the image as `known`, with -1 in the holes.

    Args:
        image: A (C, H, W) image, a (B, C, H, W) batch, or a dict of a material's aligned images,
            as `make_tileable` takes it. Those are all filled from the same patches.
        mask: The (H, W) mask of the holes. It may be painted in any usual way; see docs/masks.md.
            None fills what is transparent or, with `size`, only the new margins. The images of a
            batch may each have their own: (B, H, W), (B, C, H, W), or a list of B masks. An image
            whose mask is empty, or None in a list, stays as it is.
        model: A model of the texture. By default one is learned from around each group of holes.
        estimate: "sample", which has the texture's grain, or "mean", which is smoother and closer
            to the truth.
        seed: Fixes the random draws.
        start: Where a field's sampling starts: "kriging", the default, or "noise". From noise it
            is the papers' plain Gibbs sampling, and a mean averages the last 50 of the sweeps.
        sweeps: The number of a field's Gibbs sweeps, by default 40.
        source: An (H, W) mask of where in the image to learn the texture, in place of a model.
            Like `mask`, it may be one for each image of a batch.
        tileable: Whether the image wraps around, so that a hole at an edge joins the opposite
            one: True, False, "x" (left joins right) or "y" (top joins bottom).
        size: A larger (height, width), to which the canvas is extended with more of the texture.
        anchor: Where the image lies on that canvas: "center", the default; "top", "bottom", "left"
            or "right"; or a corner, such as "top_left".
        progress: Whether to print a progress bar and notices.
        device: Where to move the image first. A model that is given works on its own device.

    Returns:
        The filled image or batch, with the shape of `image` or at `size`. For a dict, it is a
        dict with the same keys.

    Raises:
        InputError: If no pixel of an image is known, if there are several masks but not one for
            each image, if both `model` and `source` are given, or if `source` marks no area that
            patches fit in.

    Example:
        >>> import torch
        >>> import texmgrf
        >>> weave = texmgrf.load_texture("weave")[:, :64, :64]
        >>> hole = torch.zeros(64, 64, dtype=torch.bool)
        >>> hole[24:40, 24:40] = True
        >>> filled = texmgrf.inpaint(weave, hole)
        >>> torch.equal(filled[:, ~hole], weave[:, ~hole])
        True
    """
    leader, lead, others = split_material(image if isinstance(image, Mapping) else {"image": image})
    labels = None if model is None else _labels_of(require_model(model), start, sweeps)
    given, transparent, hole = _image_and_hole(lead, mask, labels, size is not None)
    if device is not None:
        given = given.to(usable_device(device))
    hole = hole.to(given.device)
    source_pixels = None if source is None else as_mask(source, given, "source")
    by_patches = not _asks_for_a_field(estimate, start, sweeps)
    maps = _checked_maps(others, given, model, by_patches)
    if opacity_name(maps):
        transparent = None

    margins = _margins(given, size, anchor)
    if any(margins) and model is None and source_pixels is None:
        source_pixels = torch.ones_like(hole)  # all of the image, however far the margins reach
    result = margins.around(given)  # padding makes a copy
    maps = {name: margins.around(planes) for name, planes in maps.items()}
    jobs = _jobs(
        result if result.ndim == 4 else result[None],
        maps,
        margins.around(hole, True),
        None if transparent is None else margins.around(transparent),
        None if source_pixels is None else margins.around(source_pixels),
        model,
    )

    method = Filling(
        estimate=one_of("estimate", estimate, ("sample", "mean")),
        start=one_of("start", "kriging" if start is None else start, ("kriging", "noise")),
        sweeps=whole_number("sweeps", _SWEEPS if sweeps is None else sweeps, 0, limits.SWEEPS),
        random=Random(seed, given.device if model is None else model.device),
        wraps=Wraps.of(tileable),
    )
    with progress_bar(progress, "inpainting", len(jobs)) as bar:
        if labels is None:
            _suggest_labels(jobs)
        for job in jobs:
            fill_holes(job, model, method, by_patches, bar)
    if not isinstance(image, Mapping):
        return result
    return {name: result if name == leader else maps[name] for name in image}


def _asks_for_a_field(estimate: str, start: str | None, sweeps: int | None) -> bool:
    """Whether an argument is one that only a field can serve, and patches cannot."""
    return estimate != "sample" or start is not None or sweeps is not None


def _image_and_hole(
    image: ImageLike, mask: MasksLike | None, labels: LabelSynthesizer | None, extends: bool
) -> ImageWithHole:
    if labels is not None:
        if extends:
            raise InputError(
                "size cannot extend labels; give synthesize_labels the image as known."
            )
        return labels.read_with_hole(image, mask)
    if mask is not None or not extends:
        return as_image_with_hole(image, mask, "mask", white_marks=False)
    given, transparent = as_image_and_transparency(image)
    return ImageWithHole(given, transparent, torch.zeros(given.shape[-2:], dtype=torch.bool))


def _margins(image: Tensor, size: Size | None, anchor: str | None) -> Margins:
    if size is None and anchor is not None:
        raise InputError("anchor places the image on a larger canvas; give that canvas's size too.")
    image_size = image.shape[-2:]
    return Margins.of(image_size, image_size if size is None else size, anchor or "center")


def _checked_maps(
    maps: Mapping[str, ImageLike], image: Tensor, model: TextureModel | None, by_patches: bool
) -> Material:
    if not maps:
        return {}
    if image.ndim == 4 and len(image) > 1:
        raise InputError("Maps belong to one image, but image is a batch; give just that one.")
    if not by_patches:
        raise InputError("Maps are filled from patches; leave out estimate, start and sweeps.")
    converted = as_maps(maps, image)
    if model is not None:
        channels = model.able_to(Mender, "inpaint with maps").map_channels()
        for name, planes in converted.items():
            if channels.get(name) != len(planes):
                raise InputError(
                    f"The model has no map {name!r} with {len(planes)} channel(s); fit it with "
                    "that map, or leave the model out."
                )
    return converted


def _labels_of(
    model: TextureModel, start: str | None, sweeps: int | None
) -> LabelSynthesizer | None:
    """The part that makes labels, if the model has one. It refuses `start` and `sweeps`."""
    if not model.can(LabelSynthesizer):
        return None
    if start is not None or sweeps is not None:
        raise InputError(
            "start and sweeps do not apply to a model of labels; leave them out, and set "
            "recipe.synthesis_steps when it is fitted."
        )
    return model.able_to(LabelSynthesizer, "inpaint")


def _suggest_labels(jobs: Sequence[Job]) -> None:
    def looks_like_labels(job: Job) -> bool:
        image, known = job.images[0], ~job.unknown
        return has_few_colors(image, known) and not is_flat(image, known)

    if any(job.hole.any() and looks_like_labels(job) for job in jobs):
        log.warning(
            "The image has only a few distinct values. If they are labels, such as phases or "
            "facies, recipe=labels fills with those alone, and keeps their fractions."
        )


def _jobs(
    images: Tensor,
    maps: Material,
    holes: Tensor,
    transparent: Tensor | None,
    sources: Tensor | None,
    model: TextureModel | None,
) -> list[Job]:
    """Divide a batch into jobs, and check them all. Each mask is (H, W) or (B, H, W)."""
    if sources is not None and model is not None:
        raise InputError("source and model both say where the texture comes from; give only one.")
    if holes.ndim == 2 and (sources is None or sources.ndim == 2):
        job = _checked_job(images, maps, holes, transparent, sources, model)
        # A given model fills the whole batch together. Otherwise each image learns its own texture.
        batches = images.split(1) if model is None else (images,)
        return [job._replace(images=batch) for batch in batches]

    jobs = []
    shape = images[:, 0].shape
    for index, hole in enumerate(holes.expand(shape)):
        if hole.any():
            source = None if sources is None else sources.expand(shape)[index]
            with naming_image(index):
                jobs.append(
                    _checked_job(images[index, None], maps, hole, transparent, source, model)
                )
    return jobs


def _checked_job(
    images: Tensor,
    maps: Material,
    hole: Tensor,
    transparent: Tensor | None,
    source: Tensor | None,
    model: TextureModel | None,
) -> Job:
    unknown = _unknown_pixels(hole, transparent)
    if model is not None and model.channels != images.shape[1]:
        # Only known pixels must suit the model: a hole may hold a red scribble on a gray scan.
        with_channels(images[..., None, ~unknown], model.channels)
    if source is not None:
        source = source & ~unknown
        _require_source(source)
    return Job(images, maps, hole, unknown, source)


def _unknown_pixels(hole: Tensor, transparent: Tensor | None) -> Tensor:
    unknown = hole
    # Alpha that hides everything is data, such as a material's smoothness.
    if transparent is not None and not transparent.all():
        unknown = hole | transparent.to(hole.device)
    if unknown.all():
        raise InputError("mask covers the whole image; leave some pixels known, or use synthesize.")
    return unknown


def _require_source(source: Tensor) -> None:
    if not has_patches(source):
        raise InputError(
            f"source marks {int(source.sum())} pixels outside the holes, and no area that patches "
            "fit in; mark one of 16x16 or more."
        )
