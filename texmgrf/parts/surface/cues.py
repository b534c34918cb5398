"""Cues to a defect: how far each place lies from the rest of its own image.

Good parts differ from each other more than a defect differs from its surroundings. So clean images
say only which differences are usual, and every cue is relative to its median in the image at hand.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.patches import interior
from texmgrf.images.resampling import halved
from texmgrf.images.smoothing import blurred, gaussian_sums

CELL = 4  # cues are measured for squares of this side
SIDE = 5  # of a patch, at every octave
_OCTAVES = 4  # patches then span 5 to 40 pixels
_POOLED_OCTAVES = 3  # at the last, too few cells are left to pool
VIEWS = _OCTAVES + 4  # the octaves, then the two finest averaged along rows and along columns
MAKES = 2 * _POOLED_OCTAVES
CUES = VIEWS + MAKES + 1
_DARK = 0.1  # of the mean: added before the logarithm, or shadows' noise would swell
_SHADING = 3.0  # in cells of 16 pixels: light that varies more slowly is taken out
_LINE = 8  # pixels averaged along a line, and then five such runs
_WINDOW = 0.9  # the deviation of the pooling, in a make's own cells
_SHRINK = 0.5  # how much the clean covariance counts beside the image's own


class View(NamedTuple):
    plane: Tensor  # (1, h, w)
    known: Tensor  # (1, h, w): where a patch around the pixel is whole


class Measures(NamedTuple):
    """Of one image. Each make is (F, h, w), about its median; `overall` is those medians,
    less the finest octave's, which focus changes most.
    """

    surprises: list[Tensor]
    makes: list[Tensor]
    hues: Tensor
    overall: Tensor


def _pooled(planes: Tensor, size: int | tuple[int, int]) -> Tensor:
    return fn.avg_pool2d(
        planes, size, ceil_mode=True, divisor_override=int(np.prod(np.broadcast_to(size, 2)))
    )


def _box(planes: Tensor) -> Tensor:
    """Means of 3x3, with zeros beyond the border; several times faster than `avg_pool2d`."""
    padded = fn.pad(planes, (1,) * 4)
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return (rows[..., :-2] + rows[..., 1:-1]).add_(rows[..., 2:]).div_(9)


def _resized(planes: Tensor, factors: Sequence[float], size: Sequence[int]) -> Tensor:
    """Shrinking keeps the peaks. The factors are exact, so that nothing shifts along the image."""
    if min(factors) < 1:
        planes = fn.max_pool2d(planes, [max(round(1 / f), 1) for f in factors], ceil_mode=True)
    if max(factors) > 1:
        planes = fn.interpolate(
            planes[None], scale_factor=[max(f, 1) for f in factors], mode="bilinear"
        )[0]
    return planes[:, : size[0], : size[1]]


def median(planes: Tensor, known: Tensor) -> Tensor:
    """(F, h, w) -> (F, 1, 1), over a few thousand of the (1, h, w) known places."""
    step = max(int((known.numel() / 3000) ** 0.5), 1) | 1  # odd, so as not to beat with a weave
    for stride in (step, 1):
        if (chosen := known[0, ::stride, ::stride]).sum() >= (64 if stride > 1 else 1):
            return planes[:, ::stride, ::stride][:, chosen].median(1).values[:, None, None]
    return planes.new_zeros(len(planes), 1, 1)


def _view(plane: Tensor, known: Tensor, margin: int) -> View:
    if known.all():
        whole = torch.zeros_like(known)
        whole[:, margin:-margin, margin:-margin] = True
        return View(plane, whole)
    return View(plane, interior(known[0], margin)[None])


def views_of(image: Tensor, known: Tensor) -> tuple[list[View], Tensor]:
    """Of a (C, H, W) image: `VIEWS` planes of log brightness, and its (2, h, w) hues by cell."""
    weights = known[None].float()
    level = (image.mean(0) * known).sum() / known.sum()
    logs = image.clamp(min=0).add_(_DARK * level.clamp(min=1e-6)).log_().mul_(weights)
    gray, cells = logs.mean(0, keepdim=True), _pooled(weights, CELL)
    colors = (_pooled(logs, CELL) / cells.clamp(min=1e-6)).expand(3, -1, -1)
    hues = torch.stack([colors[0] - colors[2], (colors[0] + colors[2]) / 2 - colors[1]])
    shares = _pooled(cells, 4)
    shading = blurred(_pooled(gray, 16) / shares.clamp(min=1e-6), _SHADING, shares[0])
    planes, masks = [(gray - _resized(shading, (16, 16), known.shape)).mul_(weights)], [known[None]]
    for _ in range(_OCTAVES - 1):
        planes.append(halved(planes[-1][None])[0])
        masks.append(fn.avg_pool2d(masks[-1].float(), 2, ceil_mode=True) == 1)
    # A coarser octave's outermost pixels saw the border.
    views = [
        _view(*pair, SIDE // 2 + (i > 0)) for i, pair in enumerate(zip(planes, masks, strict=True))
    ]
    for plane, mask in zip(planes[:2], masks[:2], strict=True):
        # Bounded, so that a long faint line counts for more than a short bright speck.
        centered = (plane - median(plane, mask)) * mask
        bound = 2.5 * median(centered.abs(), mask) + 1e-4
        bounded = centered.div_(bound).tanh_().mul_(bound)
        for run, runs in (((1, _LINE), (1, 5)), ((_LINE, 1), (5, 1))):
            padding = runs[0] // 2, runs[1] // 2
            lines = fn.avg_pool2d(
                fn.pad(_pooled(bounded, run), (padding[1],) * 2 + (padding[0],) * 2), runs, 1
            )
            views.append(_view(lines, _pooled(mask.float(), run) > 0.5, SIDE // 2 + 1))
    return views, hues


# The size of a view's pixel, in cells.
_SCALES = [(2**k / CELL,) * 2 for k in range(_OCTAVES)]
_SCALES += [(y * 2**k / CELL, x * 2**k / CELL) for k in (0, 1) for y, x in ((1, _LINE), (_LINE, 1))]


def _outputs(view: View, filters: Tensor, cell: int) -> tuple[Tensor, Tensor]:
    """The (1, h, w) squared length of the whitened patches, and their sizes pooled by `cell`.

    Made in bands that stay in the cache: all outputs at once would be 25 times the image.
    """
    _, height, width = view.plane.shape
    # Padded to whole cells; a patch's taps are then 25 shifted views of one flat array.
    tall, wide = (-(-n // CELL) * CELL for n in (height, width + SIDE))
    padded = fn.pad(
        view.plane[0], (SIDE // 2, wide - width - SIDE // 2, SIDE // 2, tall - height + SIDE)
    )
    known = fn.pad(view.known[0], (0, wide - width, 0, tall - height)).float()
    rows, lengths, sizes = max(2**14 // wide // CELL, 1) * CELL, [], []
    for top in range(0, tall, rows):
        count = min(rows, tall - top)
        taps = padded[top:].as_strided((SIDE, SIDE, count * wide), (wide, 1, 1)).flatten(0, 1)
        outputs = (filters @ taps).view(-1, count, wide)
        if cell:
            sizes.append(
                outputs.abs_().mul_(known[top : top + count]).unflatten(1, (-1, cell)).sum(2)
            )
        lengths.append(outputs.square_().sum(0))
    if not cell:
        return torch.cat(lengths)[None, :height, :width], filters
    pooled = (sum(x.unflatten(2, (-1, cell)).unbind(3)) for x in sizes)
    means = torch.cat(list(pooled), 1)[:, : -(-height // cell), : -(-width // cell)] / cell**2  # type: ignore[arg-type]
    return torch.cat(lengths)[None, :height, :width], means


def measured(image: Tensor, known: Tensor, filters: Tensor) -> tuple[Measures, list[Tensor]]:
    """With (VIEWS, 25, 25) whitening `filters`. Also gives each make's mask of sound cells."""
    (views, hues), surprises, makes, masks, overall = views_of(image, known), [], [], [], []
    for index, (view, scale) in enumerate(zip(views, _SCALES, strict=True)):
        cell = (2 if index else CELL) * (index < _POOLED_OCTAVES)
        lengths, sizes = _outputs(view, filters[index], cell)
        means = _box(lengths * view.known)
        # In an exact pattern the median is zero; a hundredth of the clean level stands in.
        usual = median(means, view.known).clamp(min=0.01 * SIDE**2)
        excess = means.div_(usual).sub_(_box(view.known.float()))
        surprises.append(_resized(excess, scale, hues.shape[1:]))
        if cell:
            weights = _pooled(view.known.float(), cell)
            typical = median(sizes, weights > 0.99).clamp(min=0.02)
            overall.append(
                typical.log().flatten() if (weights > 0.99).any() else typical.flatten() * torch.nan
            )
            planes = torch.cat(
                [sizes / typical, 10 * _pooled(view.plane * view.known, cell), weights]
            )
            planes = planes[None].contiguous(memory_format=torch.channels_last)
            for cells in (planes, _pooled(planes, 2)):  # for spots, and for blobs
                sums = gaussian_sums(cells[0], _WINDOW)
                cover, means = sums[-1:].clone(), sums[:-1] / sums[-1:].clamp(min=1e-3)
                tones = means[-1].clone()
                means.abs_().add_(0.1).log_()  # so that too smooth stands out like too rough
                means[-1] = tones
                masks.append(cover > 0.5)
                makes.append(means.sub_(median(means, masks[-1])).mul_(cover))
    masks.append(_pooled(known[None].float(), CELL) > 0.5)
    tint = median(hues, masks[-1])
    hues = gaussian_sums((hues - tint) * masks[-1], 2 * _WINDOW)
    return Measures(surprises, makes, hues, torch.cat([*overall[1:], tint.flatten()])), masks


def _excess(whitened: Tensor, mask: Tensor) -> Tensor:
    lengths = whitened.square().mean(0, keepdim=True)
    return lengths / median(lengths, mask).clamp(min=0.05) - 1


def cue_maps(
    measures: Measures, masks: Sequence[Tensor], whitenings: Tensor, hue_axes: Tensor
) -> Tensor:
    """(CUES, h, w), each 0 for the image's usual places."""
    cues, size = list(measures.surprises), measures.hues.shape[1:]
    for index, (make, whitening) in enumerate(zip(measures.makes, whitenings, strict=True)):
        whitened = torch.einsum("gf,fhw->ghw", whitening, make)
        scale, clean = [2.0 ** (index // 4 + index % 2)] * 2, _excess(whitened, masks[index])
        step = 3 if clean.numel() > 20_000 else 1
        points = whitened[:, ::step, ::step].flatten(1)
        weights = (masks[index] / (1 + (clean + 1) / 3).square())[:, ::step, ::step].flatten()
        own = (points * weights) @ points.T / weights.sum().clamp(min=1)
        own.diagonal().add_(_SHRINK * own.diagonal().mean() + 1e-2)
        adapted = torch.einsum("gf,fhw->ghw", torch.linalg.cholesky(own).inverse(), whitened)
        cues.append(_resized(_excess(adapted, masks[index]), scale, size))
    cues.append(_excess(torch.einsum("gf,fhw->ghw", hue_axes, measures.hues), masks[-1]))
    return torch.cat(cues)
