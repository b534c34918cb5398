"""What one sample of labels is to have: its canvas, fractions, given points and soft data."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor
from torch.nn import functional as fn

from texmgrf.labels.canvas import canvas_size, corner
from texmgrf.labels.coarse import soft_of_scan
from texmgrf.labels.octaves import coarsened_points
from texmgrf.labels.points import expected_free_fractions, free_fractions
from texmgrf.labels.shares import Shares
from texmgrf.labels.soft import Soft
from texmgrf.labels.tilting import rescaled, with_odds
from texmgrf.labels.variation import Variation
from texmgrf.support.randomness import Random

_THINNED = 0.95  # of a label's fraction, or less, is left at a coarser octave


class Order(NamedTuple):
    """What a sample is to have, at one octave.

    Attributes:
        canvas: The size of the torus.
        size: That of the result, which lies in its first sites.
        fractions: The (Q,) fractions of the sites that are neither given nor in a cell of `soft`.
        points: Levels of the canvas to keep, with Q at the free sites.
        soft: Shares to be met in the result.
    """

    canvas: tuple[int, ...]
    size: tuple[int, ...]
    fractions: Tensor
    points: Tensor | None = None
    soft: Soft | None = None

    def coarsened(self, canvas: tuple[int, ...], fine: Tensor, coarse: Tensor) -> "Order":
        """The same on a smaller canvas, where the source's `fine` fractions are `coarse` ones."""
        ratios = zip(self.size, canvas, self.canvas, strict=True)
        size = tuple(max(round(side * new / old), 1) for side, new, old in ratios)
        points = None if self.points is None else coarsened_points(self.points, fine, canvas)
        soft = None if self.soft is None else self.soft.within(size)
        if soft is not None:
            mean = soft.shares.flatten(0, -2).nanmean(0)
            soft = soft._replace(shares=rescaled(soft.shares, with_odds(mean, fine, coarse)))
        if soft is not None and soft.least is not None:
            # Coarsening fattens what is thin, such as a throat in a cell that is mostly solid.
            kept_shares = coarse / fine
            is_thinnest = kept_shares == kept_shares.nan_to_num(1).min()
            soft = soft._replace(least=soft.least * ~(is_thinnest & (kept_shares < _THINNED)))
        return Order(canvas, size, with_odds(self.fractions, fine, coarse), points, soft)


def order_for(
    given: Tensor,
    wraps: Sequence[bool],
    shares: Shares,
    own_fractions: Tensor,
    variation: Variation,
    octaves: int,
    random: Random,
) -> Order:
    """The order for the finest octave.

    Args:
        given: The result's levels to keep, with Q at the free sites.
        wraps: Whether each of its axes is to wrap around.
        shares: What the user asks for.
        own_fractions: The model's (Q,) fractions.
        variation: How much they vary between pieces.
        octaves: The model's number.
        random: Draws fractions that are to vary.
    """
    levels = len(own_fractions)
    size = tuple(given.shape)
    given_sites = int((given < levels).count_nonzero())
    canvas = tuple(canvas_size(size, wraps, octaves, given_sites))
    points = None
    if given_sites:
        points = given.new_full(canvas, levels)
        points[corner(size)] = given

    fractions = own_fractions if shares.fractions is None else shares.fractions.to(own_fractions)
    if shares.is_natural:
        # Given points have the result itself steered. Otherwise it varies within the canvas too.
        steered = size if given_sites else canvas
        fractions = variation.draws(fractions, steered, 1, random.seed())[0].to(fractions)

    soft = None if shares.soft is None else Soft.of(shares.soft.to(fractions), size, variation)
    if shares.coarse is not None:
        soft = soft_of_scan(shares.coarse, size, fractions, variation)
    if soft is not None:
        if shares.fractions is not None:
            soft = soft._replace(shares=rescaled(soft.shares, fractions))
        elif not soft.shares.isnan().any():
            fractions = soft.shares.flatten(0, -2).mean(0)
        return Order(canvas, size, fractions, points, soft)

    if given_sites and shares.fractions is not None:
        fractions = fn.normalize(free_fractions(given, fractions).clamp(min=0), p=1, dim=0)
    elif given_sites:
        fractions = expected_free_fractions(given, fractions)
    elif shares.fractions is not None and size != canvas:
        # The result is to have them, and not just the canvas.
        soft = Soft.even(fractions, len(size))
    return Order(canvas, size, fractions, points, soft)
