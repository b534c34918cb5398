"""Gimel'farb's analysis of an image's pairwise interactions, which needs no sampling."""

from collections.abc import Iterable

import torch
from torch import Tensor

from texmgrf.features.base import Offset, as_offsets
from texmgrf.field import MGRF
from texmgrf.io.convert import ImageLike
from texmgrf.io.examples import as_example
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.interactions import (
    MEASURES,
    independent_frequencies,
    second_order_step,
    strengths,
)
from texmgrf.learning.selectors.pairs import MOST_RADIUS, PAIR_FAMILIES, all_pairs, pair_feature
from texmgrf.ops.patches import require_texture
from texmgrf.quantize.color import quantize
from texmgrf.quantize.quantizers import Uniform
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.errors import one_of, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random

_MOST_LEVELS = 64
_PAIRS_AT_ONCE = 512


@plain_modes()
def interaction_map(
    image: ImageLike,
    *,
    family: str = "cooccurrence",
    measure: str = "relative_energy",
    radius: int = 40,
    levels: int = 16,
    exclude: ImageLike | None = None,
) -> Tensor:
    """Compute Gimel'farb's model-based interaction map: how strongly pixels interact, by offset.

    An offset's strength is how far the histogram of its pairs departs from independence.

    Args:
        image: A (C, H, W) image.
        family: The histogram of a pair: "cooccurrence", or "gld" for its gray level difference.
        measure: How to measure the departure: "relative_energy" or "chi_square".
        radius: The largest offset along each axis, from 1 to 128.
        levels: The number of levels to quantize the image to, from 2 to 64. A color image gets a
            palette.
        exclude: An (H, W) mask of the pixels to ignore.

    Returns:
        The (2 radius + 1, 2 radius + 1) strengths, with that of the offset (dy, dx) at
        [radius + dy, radius + dx]. The center, which is no offset, holds the least of them.

    Example:
        >>> import texmgrf
        >>> weave = texmgrf.load_texture("weave")[:, :64, :64]
        >>> texmgrf.interaction_map(weave, radius=8).shape
        torch.Size([17, 17])
    """
    one_of("family", family, PAIR_FAMILIES)
    one_of("measure", measure, MEASURES)
    radius = whole_number("radius", radius, 1, MOST_RADIUS)
    pieces, levels = _quantized_pieces(image, levels, exclude)

    pairs = all_pairs(family, levels, radius, "square")
    by_chunk = []
    for first in range(0, len(pairs), _PAIRS_AT_ONCE):
        chunk = pairs[first : first + _PAIRS_AT_ONCE]
        by_chunk.append(strengths(chunk, Histograms(chunk).pooled(pieces), measure))

    # The pairs are the offsets after the center in reading order, and the map is symmetric.
    after_center = torch.cat(by_chunk)
    center = after_center.min()[None]
    return torch.cat([after_center.flip(0), center, after_center]).view(2 * radius + 1, -1)


@plain_modes()
def analytical_field(
    image: ImageLike, offsets: Iterable[Offset], *, family: str = "cooccurrence", levels: int = 16
) -> MGRF:
    """Make a field of pairs, with Gimel'farb's analytical first approximation of the potentials.

    That is one step along the likelihood's gradient, from the field of independent pixels.

    Args:
        image: A (C, H, W) image.
        offsets: The (dy, dx) of each family of pairs.
        family: The histogram of a pair: "cooccurrence", or "gld" for its gray level difference.
        levels: The number of levels, from 2 to 64, which are evenly spaced over the image's range.
            A color image gets a palette.

    Returns:
        A field with one feature for each offset.
    """
    one_of("family", family, PAIR_FAMILIES)
    pieces, levels = _quantized_pieces(image, levels)
    field = MGRF([pair_feature(family, levels, offset) for offset in as_offsets(offsets)])
    pairs = list(field.features)
    histograms = Histograms(pairs)
    independent = torch.cat([independent_frequencies(pair) for pair in pairs]).to(pieces.device)
    gradient = independent - histograms.pooled(pieces)
    potentials = second_order_step(histograms, gradient, independent)
    return MGRF(pairs, potentials=potentials.split(field.sizes))


def _quantized_pieces(
    image: ImageLike, levels: int, exclude: ImageLike | None = None
) -> tuple[Tensor, int]:
    """A bounded sample of the image as (N, h, w) levels, and the number of levels that it got."""
    example, known = as_example(image, exclude)
    require_texture(example, known)
    scheme = Uniform(whole_number("levels", levels, 2, _MOST_LEVELS))
    [(quantizer, state)] = quantize(example, known, scheme, "palette")
    training = TrainingLevels.of(state, quantizer.levels, Random(0))
    return training.pieces, quantizer.levels
