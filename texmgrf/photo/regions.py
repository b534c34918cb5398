"""Reading a guide: which region of the source each part of a new image is to come from.

A guide is a rough painting in a few colors, which are called its paints. Each paint is matched with
a region of the source: by the marks that were painted over the source or, without marks, by the
source's own colors. `octaves.py` turns the regions into features that the search compares.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.clustering import k_means, nearest, subsampled
from texmgrf.ops.geometry import Size
from texmgrf.ops.smoothing import blurred
from texmgrf.photo.octaves import ANY_REGION
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

_MOST_PAINTS = 16
_PAINT_TOLERANCE = 0.1  # of the range of a painting's colors: nearer ones are one paint
_LEAST_PAINT_SHARE = 0.001  # of its plain pixels

_UNMARKED_DIFFERENCE = 0.015  # marks that differ less from the source show the source there
_LEAST_UNMARKED_SHARE = 0.1
_MARK_TOLERANCE = 0.25  # of the range of the marks: a paint that is farther from all matches none

_SMALL_SIDE = 128  # own colors are compared on the source shrunk to about this side
_BLURS = (1.0, 2.0, 4.0, 7.0)  # in those pixels. One should hide the grain, but not the regions
_SURROUNDINGS = 3.0  # a deviation, in those pixels
_THINNESS_WEIGHT = 1.5  # beside the share of the colors' variance that a division leaves
_SEED_SHARE = 0.02  # of the source: the pixels most like a paint, from which its region grows
_SAME_SEED = 0.3  # in deviations of the source's smoothed colors
_ROUNDS = 8
_LEAST_SEPARATION = 4.0  # of two materials' colors, in their deviations; one gives under 3.5


class Regions(NamedTuple):
    """The number of each pixel's region.

    Attributes:
        source: Those of the (H, W) source.
        target: Those of the (h, w) new image, with `ANY_REGION` where it does not matter.
    """

    source: Tensor
    target: Tensor

    def at(self, size: Size) -> "Regions":
        """Stretch the target's regions to another size."""
        stretched = fn.interpolate(self.target[None, None].float(), size, mode="nearest-exact")
        return self._replace(target=stretched[0, 0].long())


def regions_of(guide: Tensor, image: Tensor, known: Tensor, marks: Tensor | None) -> Regions:
    """Match the paints of a guide with regions of the source.

    Args:
        guide: The (1 to 4, h, w) painting. Where its alpha is clear, any region will do.
        image: The (C, H, W) source.
        known: Its (H, W) usable pixels.
        marks: The (1 to 4, H, W) painting over the source, if there is one.
    """
    colors, is_painted = _colors_and_cover(guide)
    if not is_painted.any():
        raise InputError("guide is transparent all over; paint where each region is to go.")
    paints = _paints_of(colors, is_painted)
    if marks is None:
        source, region_of_paint = _by_own_colors(paints, image, known)
    else:
        source, region_of_paint = _by_marks(paints, marks, image, known)
    if len(paints) > 1 and len(region_of_paint.unique()) == 1:
        log.warning(
            "All colors of the guide match one region of the source. Paint in the source's own "
            "colors, or mark its regions with the guide's colors, as the map named 'guide'."
        )
    target = region_of_paint[_nearest_at_each_pixel(colors, paints)]
    return Regions(source, target.where(is_painted, ANY_REGION))


def _colors_and_cover(painting: Tensor) -> tuple[Tensor, Tensor]:
    """The (3, h, w) colors of a painting, and the (h, w) pixels where it is opaque."""
    if len(painting) in (2, 4):
        return painting[:-1].expand(3, -1, -1), painting[-1] >= 0.5
    return painting.expand(3, -1, -1), torch.ones_like(painting[0], dtype=torch.bool)


def _nearest_at_each_pixel(colors: Tensor, centers: Tensor) -> Tensor:
    return nearest(colors.flatten(1).T, centers).view(colors.shape[1:])


def _range_of(colors: Tensor) -> float:
    return max(float((colors.amax(0) - colors.amin(0)).norm()), 1e-6)


def _paints_of(colors: Tensor, is_painted: Tensor) -> Tensor:
    """Find the (K, 3) most used colors of a painting. Those of its soft edges do not count."""
    tolerance = _PAINT_TOLERANCE * _range_of(subsampled(colors[:, is_painted].T))
    steps = (colors - colors.roll((1, 1), (1, 2))).abs().amax(0)
    is_plain = is_painted & (steps < tolerance / 4)
    points = subsampled(colors[:, is_plain if is_plain.any() else is_painted].T)
    least_count = _LEAST_PAINT_SHARE * len(points)
    paints: list[Tensor] = []
    while len(points) and len(paints) < _MOST_PAINTS:
        cells = (points / tolerance * 2).round().long()
        cells -= cells.amin(0)
        keys = (cells[:, 0] << 20) + (cells[:, 1] << 10) + cells[:, 2]
        paint = points[keys == keys.mode().values].mean(0)
        is_near = (points - paint).norm(dim=1) < tolerance
        if paints and is_near.sum() < least_count:
            break
        paints.append(paint)
        points = points[~is_near]
    return torch.stack(paints)


def _by_marks(paints: Tensor, marks: Tensor, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """Return the source's (H, W) regions, and the (K,) region of each paint.

    What is not marked, because the marks are clear there or show the source, is one more region.
    It is that of every paint which matches no mark.
    """
    colors, is_marked = _colors_and_cover(marks)
    shows_source = blurred((colors - image).abs().amax(0), 2.0) < _UNMARKED_DIFFERENCE
    if shows_source[known].float().mean() > _LEAST_UNMARKED_SHARE:
        is_marked = is_marked & ~shows_source
    if not (is_marked & known).any():
        return _by_own_colors(paints, image, known)

    mark_colors = _paints_of(colors, is_marked & known)
    unmarked = len(mark_colors)
    source = _nearest_at_each_pixel(colors, mark_colors).where(is_marked, unmarked)
    gaps, region_of_paint = torch.cdist(paints, mark_colors).min(1)
    matches_none = gaps > _MARK_TOLERANCE * _range_of(torch.cat([paints, mark_colors]))
    if (known & ~is_marked).any():
        return source, region_of_paint.masked_fill(matches_none, unmarked)
    if matches_none.any():
        stray = (paints[matches_none][0] * 255).round().int().tolist()
        log.warning("The guide's color %s is not among the marks; the nearest is taken.", stray)
    return source, region_of_paint


def _by_own_colors(paints: Tensor, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """Do as `_by_marks` does, by dividing the source's smoothed colors among the paints.

    A rough paint says only which region is meant. Each region therefore moves to its own mean
    color, so that all of it is used, and not just what happens to be nearest to the paint.
    """
    is_gray_painting = bool((paints.amax(1) - paints.amin(1)).max() < 1e-3)
    if len(image) == 1 or is_gray_painting:
        image = image.mean(0, keepdim=True)
        paints = paints.mean(1, keepdim=True)
    shrinkage = max(min(known.shape) // _SMALL_SIDE, 1)
    weights = fn.avg_pool2d(known[None].float(), shrinkage)[0]
    small = fn.avg_pool2d(image * known, shrinkage) / weights.clamp(min=1e-6)

    divisions = []
    for deviation in _BLURS:
        smooth = blurred(small, deviation, weights)
        points = subsampled(smooth[:, weights > 0].T)
        centers, region_of_paint = _region_colors(paints, points)
        residues = points - centers[nearest(points, centers)]
        unexplained = residues.var(0).sum() / points.var(0).sum().clamp(min=1e-12)
        thinness = _thinness(_nearest_at_each_pixel(smooth, centers), region_of_paint)
        cost = float(unexplained) + _THINNESS_WEIGHT * thinness
        divisions.append((cost, smooth, centers, region_of_paint))
    _, smooth, centers, region_of_paint = min(divisions, key=lambda division: division[0])
    enlarged = fn.interpolate(smooth[None], known.shape, mode="bilinear")[0]
    return _nearest_at_each_pixel(enlarged, centers), region_of_paint


def _thinness(regions: Tensor, painted: Tensor) -> float:
    """How much of its surroundings is foreign to the thinnest of some of the (h, w) regions.

    A thin region is rather the outline between two colors of one material, and holds no patch.
    """
    masks = (regions == painted[:, None, None]).float()
    own_surroundings = (masks * blurred(masks, _SURROUNDINGS)).sum((1, 2))
    return float(1 - (own_surroundings / masks.sum((1, 2)).clamp(min=1)).min())


def _region_colors(paints: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
    """Cluster the source's (N, C) colors. Return the centers, and the (K,) one of each paint."""
    seed_count = max(round(_SEED_SHARE * len(points)), 1)
    seeds = points[torch.cdist(paints, points).topk(seed_count, largest=False).indices].mean(1)
    is_same = torch.cdist(seeds, seeds) <= _SAME_SEED * points.std(0).norm() + 1e-3
    firsts, region_of_paint = is_same.int().argmax(1).unique(return_inverse=True)
    centers = k_means(points, seeds[firsts], _ROUNDS)

    # A material that was not painted at all has joined some paint's region, and gets its own.
    owners = nearest(points, centers)
    unpainted = []
    for region, paint in enumerate(paints[firsts]):
        materials = _two_materials(points[owners == region], paint)
        if materials is not None:
            centers[region] = materials[0]
            unpainted.append(materials[1])
    centers = torch.stack([*centers, *unpainted[: _MOST_PAINTS // 2]])

    # Beside a material of many colors, a center can drift off and leave its seed to another.
    region_of_seed = nearest(seeds[firsts], centers)
    if len(region_of_seed.unique()) < len(firsts):
        return seeds[firsts], region_of_paint
    return centers, region_of_seed[region_of_paint]


def _two_materials(points: Tensor, paint: Tensor) -> Tensor | None:
    """The (2, C) centers of colors in two clear groups, if the first is clearly the paint's."""
    if len(points) < 2 / _SEED_SHARE:
        return None
    gaps = (points - paint).norm(dim=1)
    centers = k_means(points, torch.stack([points[gaps.argmin()], points[gaps.argmax()]]), _ROUNDS)
    axis = centers[1] - centers[0]
    spread = ((points - centers[nearest(points, centers)]) @ fn.normalize(axis, dim=0)).std()
    own_gap, other_gap = (centers - paint).norm(dim=1)
    is_clear = axis.norm() > _LEAST_SEPARATION * spread and 2 * own_gap < other_gap
    return centers if is_clear else None
