"""How well a model's fields predict each held-out pixel from all the pixels around it.

An even guess takes log2(Q) bits for each color component. Two figures compare only on the same
levels, since coarser ones are easier to predict, and on the same sites, of which a long clique
leaves fewer in a small image. A pseudo-likelihood calibration optimizes this very measure. It is no
likelihood and no code length, and says nothing of a layout field.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.ops.geometry import Size
from texmgrf.parts.mgrf.layer import Layer
from texmgrf.sampling.start import start_chains

# Of the counted window, which bounds the time. It does not depend on the field, so that in a large
# image all fields are judged on the same sites.
_MOST_ROWS = 96
_MOST_COLUMNS = 320
_LEAST_CHANCE = torch.finfo(torch.float32).tiny  # keeps the mean finite


def held_out_bits(
    layers: Sequence[Layer], image: Tensor, known: Tensor, first_row: int
) -> float | None:
    """Measure the negative log pseudo-likelihood of an image's last rows, in bits a pixel.

    A site counts only if all of its cliques lie in the image. They may reach up into the rows that
    were learned from, unless those have unusable pixels there.

    Args:
        layers: A field for each color component, whose bits are added up.
        image: The (C, H, W) image.
        known: Its (H, W) usable pixels, which include all of the held-out rows.
        first_row: The first row that was held out.

    Returns:
        The mean over a window at the top center of those rows, or None if no site counts.
    """
    height, width = known.shape
    reach_y, reach_x = _reach(layers)
    top = max(first_row - reach_y, 0)
    if not known[top:first_row].all():
        top = first_row
    rows = min(height - top - 2 * reach_y, _MOST_ROWS)
    columns = min(width - 2 * reach_x, _MOST_COLUMNS)
    if min(rows, columns) < 1:
        return None

    left = (width - columns) // 2 - reach_x
    window = image[None, :, top : top + rows + 2 * reach_y, left : left + columns + 2 * reach_x]
    is_counted = torch.zeros_like(window[0, 0], dtype=torch.bool)
    is_counted[reach_y : reach_y + rows, reach_x : reach_x + columns] = True
    return math.fsum(_mean_bits(layer, window, is_counted) for layer in layers)


def _reach(layers: Sequence[Layer]) -> Size:
    """The most rows, and the most columns, that lie between two sites of one clique."""
    margins = [feature.margins for layer in layers for feature in layer.field.features]
    rows = max(top + bottom for top, bottom, _, _ in margins)
    columns = max(left + right for _, _, left, right in margins)
    return rows, columns


def _mean_bits(layer: Layer, window: Tensor, is_counted: Tensor) -> float:
    """One field's mean bits at the (h, w) counted sites of a (1, C, h, w) window."""
    state = layer.quantizer.encode(window)
    # No counted clique wraps around. A torus only selects a kernel that the run has compiled.
    chains = start_chains(layer.field.features, state, seed=0, periodic=True)
    chains.free_sites(is_counted)
    chances = chains.conditionals(layer.field.flat_potentials())
    observed = chances.gather(3, state[..., None])[0, :, :, 0]
    return -float(observed[is_counted].clamp(min=_LEAST_CHANCE).log2().mean())
