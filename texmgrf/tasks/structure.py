"""Looking at an image's pairwise interactions, with no sampling."""

from collections.abc import Iterable

import torch
from torch import Tensor

from texmgrf.features.base import Offset, as_offsets
from texmgrf.field import MGRF
from texmgrf.images.color import quantize
from texmgrf.images.convert import ImageLike, as_example
from texmgrf.images.patches import require_texture
from texmgrf.images.quantizers import Uniform
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.interactions import (
    MEASURES,
    independent_frequencies,
    second_order_step,
    strengths,
)
from texmgrf.learning.selectors.pairs import MOST_RADIUS, PAIR_FAMILIES, all_pairs, pair_feature
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.errors import one_of, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random

_MOST_LEVELS = 64


def _pieces(image: ImageLike, levels: int, exclude: ImageLike | None = None) -> tuple[Tensor, int]:
    example, known = as_example(image, exclude)
    require_texture(example, known)
    scheme = Uniform(whole_number("levels", levels, 2, _MOST_LEVELS))
    [(quantizer, state)] = quantize(example, known, scheme, "palette")
    return TrainingLevels.of(state, quantizer.levels, Random(0)).pieces, quantizer.levels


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
    """Gimel'farb's model-based interaction map of a (C, H, W) image, (2 radius + 1) square.

    Entry [radius + dy, radius + dx] is how far that offset's "cooccurrence" or "gld" histogram
    departs from independence, by "relative_energy" or "chi_square". The center is the least value.
    """
    one_of("family", family, PAIR_FAMILIES)
    one_of("measure", measure, MEASURES)
    radius = whole_number("radius", radius, 1, MOST_RADIUS)
    pieces, levels = _pieces(image, levels, exclude)
    pairs = all_pairs(family, levels, radius, "square")
    chunks = [pairs[first : first + 512] for first in range(0, len(pairs), 512)]
    half = torch.cat(
        [strengths(chunk, Histograms(chunk).pooled(pieces), measure) for chunk in chunks]
    )
    # The half window is in reading order from the center on, and the map is symmetric.
    return torch.cat([half.flip(0), half.min()[None], half]).view(2 * radius + 1, -1)


@plain_modes()
def analytical_field(
    image: ImageLike, offsets: Iterable[Offset], *, family: str = "cooccurrence", levels: int = 16
) -> MGRF:
    """A field of pairs with Gimel'farb's first approximation of the potentials.

    Its levels are evenly spaced over the image's range.
    """
    one_of("family", family, PAIR_FAMILIES)
    pieces, levels = _pieces(image, levels)
    field = MGRF([pair_feature(family, levels, offset) for offset in as_offsets(offsets)])
    pairs = list(field.features)
    histograms = Histograms(pairs)
    independent = torch.cat([independent_frequencies(pair) for pair in pairs]).to(pieces.device)
    step = second_order_step(histograms, independent - histograms.pooled(pieces), independent)
    return MGRF(pairs, potentials=step.split(field.sizes))
