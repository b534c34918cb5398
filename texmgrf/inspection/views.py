"""The views of an image in which defects are sought.

A view is one plane of log brightness, less its slow shading. The first four views are the image at
four octaves, which show spots and cracks. The other four are the two finest octaves, each averaged
along rows and along columns, which show faint lines and threads.
"""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.inspection.grids import CELL, Masked, median, pooled, resized
from texmgrf.ops.patches import interior
from texmgrf.ops.resampling import coarsened, halved
from texmgrf.ops.smoothing import blurred

PATCH_SIDE = 5  # in a view's own pixels
PATCH_RADIUS = PATCH_SIDE // 2
PATCH_VALUES = PATCH_SIDE**2

_OCTAVES = 4  # patches then span 5 to 40 pixels
_DARK_OFFSET = 0.1  # of the mean: added before the logarithm, or shadows' noise would swell
_SHADING_BLOCK = 16  # the side, in pixels, of the blocks in which shading is measured
_SHADING_DEVIATION = 3.0  # in such blocks: light that varies more slowly is taken out

_LINE_OCTAVES = 2  # so many of the finest are also averaged along lines
_RUN = 8  # pixels along a line that become one pixel of its view
_RUN_SHAPES = ((1, _RUN), (_RUN, 1))  # along rows, and along columns
_RUNS_AVERAGED = 5  # each run is then averaged with its neighbors along the line
_LINE_CONTRAST_BOUND = 2.5  # in median absolute deviations

# The (height, width) of one pixel of each view, in cells.
VIEW_SCALES = [(2**octave / CELL, 2**octave / CELL) for octave in range(_OCTAVES)]
VIEW_SCALES += [
    (height * 2**octave / CELL, width * 2**octave / CELL)
    for octave in range(_LINE_OCTAVES)
    for height, width in _RUN_SHAPES
]
VIEWS = len(VIEW_SCALES)


def views_of(image: Tensor, known: Tensor) -> tuple[list[Masked], Tensor]:
    """Return the views of a (C, H, W) image with (H, W) usable pixels, and its hues.

    Each view is a (1, h, w) plane, whose mask marks the centers of the patches that are wholly
    known. The hues are two planes with one value for each cell.
    """
    weights = known[None].float()
    level = (image.mean(0) * known).sum() / known.sum()
    logs = image.clamp(min=0).add_(_DARK_OFFSET * level.clamp(min=1e-6)).log_().mul_(weights)
    cell_shares = pooled(weights, CELL)
    hues = _hues(pooled(logs, CELL) / cell_shares.clamp(min=1e-6))

    brightness = _without_shading(logs.mean(0, keepdim=True), cell_shares).mul_(weights)
    octaves = [Masked(brightness, known[None])]
    for _ in range(_OCTAVES - 1):
        octaves.append(_next_octave(octaves[-1]))

    views = [_view(octaves[0], PATCH_RADIUS)]
    # The outermost pixels of a coarser plane saw the border, so its margin is one pixel wider.
    views += [_view(octave, PATCH_RADIUS + 1) for octave in octaves[1:]]
    for octave in octaves[:_LINE_OCTAVES]:
        views += [_view(lines, PATCH_RADIUS + 1) for lines in _along_lines(octave)]
    return views, hues


def _hues(log_colors: Tensor) -> Tensor:
    """Return the (2, h, w) opponent colors of (C, h, w) logarithms. Those of gray are zero."""
    red, green, blue = log_colors.expand(3, -1, -1)
    return torch.stack([red - blue, (red + blue) / 2 - green])


def _without_shading(brightness: Tensor, cell_shares: Tensor) -> Tensor:
    """Subtract the slow changes from a (1, H, W) plane, given how much of each cell is known."""
    block_shares = pooled(cell_shares, _SHADING_BLOCK // CELL)
    block_means = pooled(brightness, _SHADING_BLOCK) / block_shares.clamp(min=1e-6)
    shading = blurred(block_means, _SHADING_DEVIATION, block_shares[0])
    return brightness - resized(shading, (_SHADING_BLOCK, _SHADING_BLOCK), brightness.shape[1:])


def _next_octave(octave: Masked) -> Masked:
    plane = halved(octave.values[None])[0]
    return Masked(plane, ~coarsened(~octave.known[0], 2)[None])


def _along_lines(octave: Masked) -> Iterator[Masked]:
    """Yield an octave averaged along its rows, and then along its columns."""
    plane, known = octave
    centered = (plane - median(plane, known)) * known
    # Contrast is bounded, so that a long faint line counts for more than a short bright speck.
    bound = _LINE_CONTRAST_BOUND * median(centered.abs(), known) + 1e-4
    bounded = centered.div_(bound).tanh_().mul_(bound)

    windows = ((1, _RUNS_AVERAGED), (_RUNS_AVERAGED, 1))
    for run_shape, (height, width) in zip(_RUN_SHAPES, windows, strict=True):
        padding = (width // 2, width // 2, height // 2, height // 2)
        runs = fn.pad(pooled(bounded, run_shape), padding)
        lines = fn.avg_pool2d(runs, (height, width), stride=1)
        yield Masked(lines, pooled(known.float(), run_shape) > 0.5)


def _view(plane: Masked, margin: int) -> Masked:
    """Narrow a plane's mask by `margin` pixels, at the border and around unknown pixels."""
    if plane.known.all():
        inner = torch.zeros_like(plane.known)
        inner[:, margin:-margin, margin:-margin] = True
    else:
        inner = interior(plane.known[0], margin)[None]
    return Masked(plane.values, inner)
