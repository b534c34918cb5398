"""Cues to a defect: how far each place lies from the rest of its own image.

Good parts differ from each other more than a defect differs from its surroundings. So clean images
say only which differences are usual, and every cue is relative to its median in the image at hand.

Each cue is a squared Mahalanobis distance, of one of three things:

- The patch around a pixel, in each of the views of `views.py`.
- A descriptor of the texture around a place: the mean magnitude of each value of the whitened
  patches there, and the mean tone. There is one for each of three octaves and two windows.
- The hue.

`measure` takes these from an image, and `cue_maps` turns them into cues. They are two steps because
a fit learns how to whiten the descriptors and the hues from what the first step finds.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.inspection.grids import (
    CELL,
    Masked,
    means_3x3,
    median,
    pooled,
    resized,
    sums_along_rows,
)
from texmgrf.inspection.views import (
    PATCH_RADIUS,
    PATCH_SIDE,
    PATCH_VALUES,
    VIEW_SCALES,
    VIEWS,
    views_of,
)
from texmgrf.ops.smoothing import gaussian_sums

# The side of the blocks that descriptors are pooled in, for each octave, in its own pixels.
# The coarsest octave has no descriptors, since too few blocks would be left.
_BLOCK_SIDES = (CELL, 2, 2)
# The side of one place of each descriptor map, in cells. An octave's second map is half as fine.
_DESCRIPTOR_SCALES = [
    coarseness * block_side * 2**octave / CELL
    for octave, block_side in enumerate(_BLOCK_SIDES)
    for coarseness in (1, 2)
]

DESCRIPTOR_MAPS = len(_DESCRIPTOR_SCALES)
DESCRIPTOR_VALUES = PATCH_VALUES + 1  # the magnitudes, and the tone
HUES = 2
OVERALL_VALUES = (len(_BLOCK_SIDES) - 1) * PATCH_VALUES + HUES
CUES = VIEWS + DESCRIPTOR_MAPS + 1

_BAND_PIXELS = 2**15  # whitened at a time: so many stay in the cache, and keep two threads busy
_WINDOW = 0.9  # the deviation of a descriptor's Gaussian window, in places of its own map
_HUE_WINDOW = 2 * _WINDOW  # in cells
_TONE_WEIGHT = 10  # of the tone in a descriptor, beside the log magnitudes
_MAGNITUDE_OFFSET = 0.1  # added to a relative magnitude before its logarithm
_WHOLE_SHARE = 0.99  # a block with more of its patches known counts as wholly known

# In an exact pattern the medians that cues are divided by are zero, so each has a floor.
_LEAST_PATCH_DISTANCE = 0.01 * PATCH_VALUES  # a hundredth of the clean level
_LEAST_MAGNITUDE = 0.02
_LEAST_DISTANCE = 0.05

# An image's own covariance of descriptors.
_CLEAN_WEIGHT = 0.5  # how much the clean covariance counts beside it
_OUTLIER_DISTANCE = 3  # in medians: a place so far out counts a quarter in it
_MOST_DENSE_PLACES = 20_000  # a larger map is sampled for it,
_SPARSE_STRIDE = 3  # at this stride


class Measures(NamedTuple):
    """What is measured in one image, before the descriptors and hues are whitened.

    Attributes:
        patch_cues: The finished (1, h, w) cue of each view, by cell.
        descriptors: `DESCRIPTOR_MAPS` maps of `DESCRIPTOR_VALUES` planes, less their medians.
        hues: The (2, h, w) hues by cell, less their medians.
        overall: The (OVERALL_VALUES,) medians that describe the image as a whole: the log
            magnitudes, and then the hues. The finest octave is left out, since focus changes it
            most. An octave with no wholly known block has NaNs.
    """

    patch_cues: list[Tensor]
    descriptors: list[Masked]
    hues: Masked
    overall: Tensor


def measure(image: Tensor, known: Tensor, filters: Tensor) -> Measures:
    """Measure a (C, H, W) image, with the (VIEWS, 25, 25) `filters` that whiten its patches."""
    views, hues = views_of(image, known)
    size_in_cells = hues.shape[1:]
    patch_cues = []
    descriptors = []
    log_medians = []
    for index, view in enumerate(views):
        block_side = _BLOCK_SIDES[index] if index < len(_BLOCK_SIDES) else None
        distances, magnitudes = _whitened_patches(view, filters[index], block_side)
        cue = _patch_cue(distances, view.known)
        patch_cues.append(resized(cue, VIEW_SCALES[index], size_in_cells))
        if block_side is not None and magnitudes is not None:
            octave_descriptors, log_median = _describe_octave(view, magnitudes, block_side)
            descriptors += octave_descriptors
            log_medians.append(log_median)

    known_cells = pooled(known[None].float(), CELL) > 0.5
    median_hue = median(hues, known_cells)
    hues = gaussian_sums((hues - median_hue) * known_cells, _HUE_WINDOW)
    overall = torch.cat([*log_medians[1:], median_hue.flatten()])
    return Measures(patch_cues, descriptors, Masked(hues, known_cells), overall)


def cue_maps(measures: Measures, whitenings: Tensor, hue_axes: Tensor) -> Tensor:
    """Return an image's (CUES, h, w) cues by cell. Each is 0 at the image's usual places.

    Args:
        measures: What `measure` found in the image.
        whitenings: The (DESCRIPTOR_MAPS, 26, 26) matrices that whiten clean descriptors.
        hue_axes: The (2, 2) matrix that whitens clean hues.
    """
    hues, known_cells = measures.hues
    cues = list(measures.patch_cues)
    for (descriptors, known), whitening, scale in zip(
        measures.descriptors, whitenings, _DESCRIPTOR_SCALES, strict=True
    ):
        whitened = _transformed(descriptors, whitening)
        adapted = _transformed(whitened, _own_whitening(whitened, known))
        cues.append(resized(_excess(adapted, known), (scale, scale), hues.shape[1:]))
    cues.append(_excess(_transformed(hues, hue_axes), known_cells))
    return torch.cat(cues)


def _whitened_patches(
    view: Masked, filters: Tensor, block_side: int | None
) -> tuple[Tensor, Tensor | None]:
    """Whiten the patch around each pixel of a view, and keep only two summaries of the result.

    The work is done in bands of rows, since all whitened patches would be 25 times the image.

    Returns:
        The (1, h, w) squared length of each whitened patch. Then the mean magnitude of each of the
        25 values in blocks of `block_side`, in which unknown patches count as zero; or None,
        without a `block_side`.
    """
    _, height, width = view.values.shape
    # The plane is padded to whole cells, with room for the patches that overhang it.
    padded_height = math.ceil(height / CELL) * CELL
    padded_width = math.ceil((width + PATCH_SIDE) / CELL) * CELL
    right = padded_width - width
    below = padded_height - height
    padding = (PATCH_RADIUS, right - PATCH_RADIUS, PATCH_RADIUS, below + PATCH_SIDE)
    plane = fn.pad(view.values[0], padding)
    known = fn.pad(view.known[0], (0, right, 0, below)).float()

    band_height = max(_BAND_PIXELS // padded_width // CELL, 1) * CELL
    distance_bands = []
    magnitude_bands = []
    for top in range(0, padded_height, band_height):
        rows = min(band_height, padded_height - top)
        whitened = torch.bmm(filters.expand(rows, -1, -1), _patches_in_rows(plane, top, rows))
        if block_side is not None:
            whitened.abs_().mul_(known[top : top + rows, None])
            column_sums = whitened.unflatten(0, (-1, block_side)).sum(1)
            magnitude_bands.append(sums_along_rows(column_sums, block_side).transpose(0, 1))
        distance_bands.append(whitened.square_().sum(1))

    distances = torch.cat(distance_bands)[None, :height, :width]
    if block_side is None:
        return distances, None
    block_rows = math.ceil(height / block_side)
    block_columns = math.ceil(width / block_side)
    sums = torch.cat(magnitude_bands, 1)[:, :block_rows, :block_columns]
    return distances, sums.div_(block_side**2)


def _patches_in_rows(plane: Tensor, top: int, rows: int) -> Tensor:
    """Return the (rows, 25, width) patches whose top left corners lie in some rows of a plane.

    Rows come first, so that each thread keeps the same ones in its cache through every step. The
    last patches of a row run on into the next row, and the caller must drop them.
    """
    width = plane.shape[1]
    shape = (rows, PATCH_SIDE, PATCH_SIDE, width)
    return plane[top:].as_strided(shape, (width, width, 1, 1)).flatten(1, 2)


def _patch_cue(distances: Tensor, known: Tensor) -> Tensor:
    """Tell by what share the (1, h, w) distances around each pixel exceed their median."""
    local_means = means_3x3(distances * known)
    usual = median(local_means, known).clamp(min=_LEAST_PATCH_DISTANCE)
    # Unknown pixels add nothing to a mean, so it is compared with the known share and not with 1.
    return local_means.div_(usual).sub_(means_3x3(known.float()))


def _describe_octave(
    view: Masked, magnitudes: Tensor, block_side: int
) -> tuple[list[Masked], Tensor]:
    """Return an octave's two descriptor maps, and the (25,) log medians of its magnitudes.

    The magnitudes are scaled in place, since fresh memory costs more than the arithmetic.
    """
    known_shares = pooled(view.known.float(), block_side)
    is_whole = known_shares > _WHOLE_SHARE
    usual = median(magnitudes, is_whole).clamp(min=_LEAST_MAGNITUDE)
    log_median = usual.log().flatten() if is_whole.any() else usual.flatten() * torch.nan

    tones = _TONE_WEIGHT * pooled(view.values * view.known, block_side)
    blocks = torch.cat([magnitudes.div_(usual), tones, known_shares])
    blocks = blocks[None].contiguous(memory_format=torch.channels_last)
    for_spots = _descriptor_map(blocks[0])
    for_blobs = _descriptor_map(pooled(blocks, 2)[0])
    return [for_spots, for_blobs], log_median


def _descriptor_map(blocks: Tensor) -> Masked:
    """Average (27, h, w) blocks in a window: 25 magnitudes, the tone, and the share known."""
    sums = gaussian_sums(blocks, _WINDOW)
    coverage = sums[-1:].clone()
    means = sums[:-1] / coverage.clamp(min=1e-3)

    # With magnitudes logged, too smooth stands out like too rough. The tone is a logarithm already.
    tones = means[-1].clone()
    means.abs_().add_(_MAGNITUDE_OFFSET).log_()
    means[-1] = tones

    known = coverage > 0.5
    return Masked(means.sub_(median(means, known)).mul_(coverage), known)


def _own_whitening(whitened: Tensor, known: Tensor) -> Tensor:
    """Return the (F, F) matrix that whitens (F, h, w) descriptors again, by their own covariance.

    That forgives what the whole image shares, such as a weave that has turned. Places far from the
    usual count little, so that a defect does not excuse itself.
    """
    relative_distances = _excess(whitened, known) + 1
    weights = known / (1 + relative_distances / _OUTLIER_DISTANCE).square()
    stride = _SPARSE_STRIDE if weights.numel() > _MOST_DENSE_PLACES else 1
    points = whitened[:, ::stride, ::stride].flatten(1)
    weights = weights[:, ::stride, ::stride].flatten()
    covariance = (points * weights) @ points.T / weights.sum().clamp(min=1)
    # The descriptors are whitened already, so the clean covariance is the identity.
    variances = covariance.diagonal()
    variances.add_(_CLEAN_WEIGHT * variances.mean() + 1e-2)
    return torch.linalg.cholesky(covariance).inverse()


def _transformed(planes: Tensor, matrix: Tensor) -> Tensor:
    """Multiply the vector at each place of (F, h, w) planes by an (F, F) matrix."""
    return torch.einsum("gf,fhw->ghw", matrix, planes)


def _excess(whitened: Tensor, known: Tensor) -> Tensor:
    """Tell by what share the squared length at each place of (F, h, w) exceeds its median."""
    distances = whitened.square().mean(0, keepdim=True)
    return distances / median(distances, known).clamp(min=_LEAST_DISTANCE) - 1
