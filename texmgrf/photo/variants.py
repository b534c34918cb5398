"""Making several images of one texture which, if they are tileable, also join each other.

All tiles then share a thin frame, that of the first. A band inside it is redrawn to lead from the
frame to each tile's own middle.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike
from texmgrf.io.materials import Material
from texmgrf.model import TextureModel, require_model
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.ops.rows import in_a_row
from texmgrf.ops.tiles import edge_band
from texmgrf.parts.capabilities import MapSynthesizer
from texmgrf.photo.patches import Photo
from texmgrf.photo.tiling import redraw_band
from texmgrf.support.errors import InputError, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random
from texmgrf.tasks.synthesis import synthesize, synthesize_maps

MOST_VARIANTS = 1000
_FRAME_SHARE = 0.02  # of the shorter side; whatever lies in the frame repeats in every tile
_LEAST_FRAME = 8  # the search would overlook a thinner one, and leave a line along it
_BAND_SHARE = 0.15
_LEAST_JOINED_SIDE = 32


def synthesize_variants(
    model: TextureModel,
    count: int,
    size: Size | None = None,
    tileable: bool | str = False,
    seed: int = 0,
    *,
    guide: ImageLike | None = None,
    progress: bool = False,
) -> list[dict[str, Tensor]]:
    """Make several different images of the model's texture, each with any maps that it has.

    Args:
        model: A model of the texture.
        count: The number of variants.
        size: Their (height, width). By default it is the guide's, or else 256x256.
        tileable: True, False, "x" or "y". Along those axes, every variant joins itself and every
            other one, so that they can be laid side by side in any order.
        seed: Fixes the random draws. The first variant is what `synthesize` gives for it.
        guide: A (C, h, w) painting of what goes where in each, as in `synthesize`.
        progress: Whether to print a progress bar and notices.

    Returns:
        For each variant, a dict with the (C, height, width) "image" and each of its maps.

    Example:
        >>> import torch
        >>> import texmgrf
        >>> model = texmgrf.fit(texmgrf.load_texture("gravel")[:, :96, :96], "photo")
        >>> first, second = texmgrf.synthesize_variants(model, 2, (64, 64), tileable=True)
        >>> torch.equal(first["image"][:, 0], second["image"][:, 0])
        True
    """
    return list(each_variant(model, count, size, tileable, seed, guide, progress))


def each_variant(
    model: TextureModel,
    count: int,
    size: Size | None,
    tileable: bool | str,
    seed: int,
    guide: ImageLike | None,
    progress: bool,
) -> Iterator[Material]:
    """Yield what `synthesize_variants` returns, so that only two are in memory at a time."""
    count = whole_number("count", count, 1, MOST_VARIANTS)
    wraps = Wraps.of(tileable)

    def made(own_seed: int) -> Material:
        if guide is None and not require_model(model).can(MapSynthesizer):
            return {"image": synthesize(model, size, tileable, own_seed, progress=progress)}
        return synthesize_maps(model, size, tileable, own_seed, guide=guide, progress=progress)

    first = made(seed)
    if wraps and count > 1 and min(first["image"].shape[1:]) < _LEAST_JOINED_SIDE:
        raise InputError(f"Variants that join need a size of {_LEAST_JOINED_SIDE} a side or more.")
    yield first
    random = Random(seed)
    for _ in range(count - 1):
        other = made(random.seed())
        yield _joined_to(first, other, wraps, guide is None, random) if wraps else other


def _frame_width(size: Size | torch.Size) -> int:
    """The width of the frame that tileable variants of this size share."""
    return max(round(_FRAME_SHARE * min(size)), _LEAST_FRAME)


@plain_modes()
def _joined_to(
    first: Material, other: Material, wraps: Wraps, may_shift: bool, random: Random
) -> Material:
    """Give one tile the frame of another."""
    everywhere = torch.ones_like(first["image"][0], dtype=torch.bool)
    size = everywhere.shape
    band_width = _frame_width(size) + round(_BAND_SHARE * min(size))
    band = edge_band(everywhere, wraps, band_width)
    frame = edge_band(everywhere, wraps, _frame_width(size))
    if may_shift:
        shift = _best_shift(first["image"], other["image"], band, wraps)
        other = {name: planes.roll(shift, (1, 2)) for name, planes in other.items()}

    # Half a turn brings the frame to the middle of the source, where pieces can continue it.
    half_turn = [side // 2 * is_periodic for side, is_periodic in zip(size, wraps, strict=True)]
    both = {name: in_a_row([first[name].roll(half_turn, (1, 2)), other[name]]) for name in first}
    source = Photo.of(both, in_a_row([everywhere, everywhere]))
    tile = {name: first[name].where(frame, other[name]) for name in first}
    redraw_band(tile, band & ~frame, everywhere, band_width, wraps, lambda _: source, random)
    return tile


def _best_shift(first: Tensor, other: Tensor, band: Tensor, wraps: Wraps) -> tuple[int, int]:
    """The roll that makes one (C, H, W) tile most like another in a band, and so in its phase."""
    wanted = (first - first[:, band].mean(1)[:, None, None]) * band
    spectra = torch.fft.rfft2(wanted) * torch.fft.rfft2(other).conj()
    agreements = torch.fft.irfft2(spectra.sum(0), band.shape)
    agreements = agreements[: None if wraps.y else 1, : None if wraps.x else 1]
    return divmod(int(agreements.argmax()), agreements.shape[1])
