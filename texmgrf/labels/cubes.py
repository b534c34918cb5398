"""What only a scan can teach: cliques that are not flat, and octaves that are coarse in 3D.

Slices cannot tell a throat from a dead end, so a pack of round grains comes out too poorly
connected. The corners of cubes can. They serve at the coarser octaves, where they cost little; at
the finest they added nothing.
"""

from collections.abc import Sequence

from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature
from texmgrf.features.cooccurrence import Cooccurrence, Marginal
from texmgrf.field import MGRF
from texmgrf.labels.files.slices import PLANES
from texmgrf.labels.layer import LabelLayer, Placed
from texmgrf.labels.legend import Legend
from texmgrf.labels.octaves import coarsened_volume, fractions_of
from texmgrf.labels.tilting import tilted, with_odds
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.lattice import FOLD, FOLDED, as_slices
from texmgrf.support.errors import instance

_SPACINGS = (1, 2, 4)  # between a cube's corners
_MOST_LABELS = 3  # more leave the table of eight corners nearly empty
_LEAST_SITES = 20**3  # of the scan at an octave
_MOST_FRACTION_ERROR = 0.3  # relative, of the part of a scan that is at hand


def learned_cubes(
    scan: Tensor, fractions: Tensor, planes: Sequence[list[LabelLayer]]
) -> list[LabelLayer]:
    """Count cubes at the coarser octaves, where the planes' layers get `scan_targets` too.

    Args:
        scan: (D, H, W) levels, with Q at the voids. They may be a part of the source.
        fractions: The (Q,) fractions of the planes' finest layers.
        planes: The layers of xy, xz and yz, from the finest octave. Those are replaced in place.

    Returns:
        A layer for each octave from the second, as far as the scan is large enough.
    """
    levels = len(fractions)
    own_fractions = fractions_of([scan], levels)
    is_typical = ((own_fractions - fractions).abs() <= _MOST_FRACTION_ERROR * fractions).all()
    if levels > _MOST_LABELS or not is_typical:
        return []

    def as_in_the_source(placed: Placed) -> Tensor:
        return tilted(placed, with_odds(placed.fractions, own_fractions, fractions)[None]).targets

    cubes = []
    for octave, layers in list(enumerate(zip(*planes, strict=True)))[1:]:
        grids = coarsened_volume(scan, fractions, octave)
        if grids[0].numel() < _LEAST_SITES or min(grids.shape[1:]) <= max(_SPACINGS):
            break
        flat = [_counted_on(x, plane, grids) for x, plane in zip(layers, PLANES, strict=True)]
        if any(round(float(own.targets.sum())) < len(own.features) for own in flat):
            break  # a pair is longer than the scan
        for own_layers, own in zip(planes, flat, strict=True):
            own_layers[octave] = own.layer.with_scan_targets(as_in_the_source(own))
        layer = _layer_of_cubes(grids, layers[0])
        layer.targets = as_in_the_source(Placed.of(layer, FOLDED))
        cubes.append(layer)
    return cubes


def _counted_on(layer: LabelLayer, plane: str, grids: Tensor) -> Placed:
    """A layer with the targets that (P, d, h, w) levels have on its plane."""
    slices = as_slices(grids, plane).flatten(0, 1).contiguous()
    return Placed.of(layer, plane)._replace(targets=Histograms(layer.field.features).pooled(slices))


def _layer_of_cubes(grids: Tensor, like: LabelLayer) -> LabelLayer:
    """A field of cubes, whose potentials are left to annealing, for (P, d, h, w) levels."""
    levels = like.field.levels
    features: list[Feature] = [Marginal(levels), *(_cube(levels, x) for x in _SPACINGS)]
    counter = Counter(features, [FOLDED] * len(features))
    apart = fn.pad(grids, (0, max(_SPACINGS)) * 3, value=levels)  # so that no cube wraps around
    targets = counter.bins.normalized(counter.counts(apart, periodic=True).sum(0).float())
    field = MGRF(features).to(grids.device)
    legend = instance("quantizer", like.quantizer, Legend)
    return LabelLayer(legend, field, targets, like.borders)


def _cube(levels: int, spacing: int) -> Cooccurrence:
    """The eight corners, as two squares that the plane `FOLDED` lays one behind the other."""
    ends = (0, spacing)
    corners = [(z * FOLD + y, x) for z in ends for y in ends for x in ends]
    return Cooccurrence(levels, corners[1:])
