"""The base of all feature families, and the forms in which the engines know their bins.

A clique is a pixel, called its origin, and the pixels at fixed offsets from it. A feature family
has one clique at every position of the image, and puts each in a bin according to its levels.
Counting the bins gives the family's histogram. For float levels, a soft histogram shares each
clique among nearby bins, which makes it differentiable.

The reprs of `Comparison`, `Linear` and a feature's public attributes go into the digest in a
`TexturePrior`'s state_dict, so saved priors depend on their names and types.
"""

import copy
import itertools
from collections.abc import Iterable, Iterator, Sequence

import torch
from torch import Tensor, nn

from texmgrf.features.forms import Form
from texmgrf.ops.resampling import wrapped
from texmgrf.support import limits
from texmgrf.support.errors import InputError, pair, whole_number
from texmgrf.support.modes import widened, without_autocast
from texmgrf.support.storable import Storable

Offset = tuple[int, int]  # (dy, dx)

MOST_INTERPOLATED_PIXELS = 9  # each pixel doubles the number of bins that share a clique


class Feature(nn.Module, Storable):
    """A family of cliques of one shape, with a rule that puts each clique in a bin.

    To write your own, subclass this, pass the offsets and the number of bins to this constructor,
    and define `bin`. For the feature to be saved, keep each argument of your constructor in an
    attribute of the same name. Calling a feature gives its histogram; see `forward`.

    Args:
        levels: The number of levels, Q, from 2 to 256.
        offsets: The (dy, dx) from a clique's origin to each of its other pixels. They must be
            distinct and nonzero.
        bins: The number of bins.

    Attributes:
        sites: The offsets of all pixels of a clique: (0, 0), and then `offsets`.
        margins: How far a clique reaches from its origin, as (top, bottom, left, right).

    Example:
        >>> import torch
        >>> from texmgrf.features import Feature
        >>> class BrighterOfTwo(Feature):
        ...     def __init__(self, levels):
        ...         super().__init__(levels, [(0, 1)], bins=levels)
        ...
        ...     def bin(self, pixels):
        ...         return torch.maximum(pixels[0], pixels[1])
        >>> BrighterOfTwo(3)(torch.tensor([[[0, 0, 2, 1, 0]]])).tolist()
        [[0.25, 0.25, 0.5]]
    """

    def __init__(self, levels: int, offsets: Iterable[Offset], bins: int) -> None:
        super().__init__()
        self.levels = whole_number("levels", levels, 2, limits.LEVELS)
        self.offsets = as_offsets(offsets)
        self.bins = whole_number("The number of bins", bins, 1, limits.TABLE_BINS)
        self.sites = ((0, 0), *self.offsets)
        rows, columns = zip(*self.sites, strict=True)
        self.margins = (-min(rows), max(rows), -min(columns), max(columns))

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        """Put cliques in bins. Every subclass must supply this.

        Args:
            pixels: The levels of many cliques, as integer tensors that all have one shape: first
                those of the origins, and then one tensor for each offset.

        Returns:
            An integer tensor of that shape, with each clique's bin in 0..bins-1. A bin must depend
            on that clique's levels alone.
        """
        raise NotImplementedError(f"{type(self).__name__} must define bin(pixels).")

    def forward(self, state: Tensor, periodic: bool = False, softness: float = 1.0) -> Tensor:
        """Compute the histogram of each state.

        Args:
            state: (B, H, W) levels 0..Q-1. Float levels give a soft histogram, which is
                differentiable in them.
            periodic: Whether cliques wrap around the borders. Otherwise only those that lie
                inside the state count.
            softness: For float levels, the width of the ramp that replaces each hard threshold:
                in levels for a pattern, and in bins, up to 1, for a filter. The other families
                interpolate between whole levels, and ignore it.

        Returns:
            (B, bins) frequencies, which sum to one, or are all zero if no clique fits the state.
        """
        require_state(state, self.levels, floats=True)
        if state.is_floating_point():
            with without_autocast(state.device):
                counts = self._soft_counts(self.extended_state(widened(state), periodic), softness)
        else:
            counts = self.clique_counts(state, periodic)
        return counts / counts.sum(1, keepdim=True).clamp(min=1)

    def extra_repr(self) -> str:
        return f"levels={self.levels}, offsets={list(self.offsets)}"

    def ordered_shape(self) -> tuple[int, ...]:
        """The shape of the table as an array in which neighboring bins are alike, or else ()."""
        return ()

    def clique_overlap(self) -> float:
        """About how many cliques change their bins together with any one, itself included."""
        return 1.0

    def clique_label(self) -> str:
        """A short text that tells this feature from others of its class."""
        return " ".join(f"({dy},{dx})" for dy, dx in self.offsets)

    def engine_form(self) -> Form:
        """The rule of `bin` in a form for which the engines have a shortcut, or else None."""
        return None

    def _is_redefined_since(self, family: type["Feature"]) -> bool:
        """Whether a subclass changed `bin`, so that the shortcuts of `family` no longer hold."""
        return type(self).bin is not family.bin

    def is_trainable(self) -> bool:
        """Whether this is, or holds, a filter that follows a trainable kernel."""
        return False

    def has_fixed_bins(self) -> bool:
        """Whether the rule of `bin` is known never to change, so that tables of it may be kept."""
        return self.is_built_in()

    def frozen_copy(self) -> "Feature":
        """A copy that has the present rule of `bin`, and nothing to train."""
        return copy.deepcopy(self).requires_grad_(False)

    def statistic_key(self) -> tuple[object, ...]:
        """A key that is equal for features that gather the same statistic."""
        if self.is_built_in():
            return type(self), frozenset(self.offsets), self.bins, self.engine_form()
        # In a user's own feature, any attribute may change the bins.
        attributes = {**vars(self), **self.state_dict()}
        settings = [
            (name, repr(plain(value)))
            for name, value in attributes.items()
            if not name.startswith("_")
        ]
        return type(self), *settings

    def extended_state(self, state: Tensor, periodic: bool) -> Tensor:
        """The (B, H, W) state; if periodic, continued so that a clique fits at every pixel."""
        return wrapped(state, self.margins) if periodic else state

    def clique_views(self, state: Tensor) -> list[Tensor]:
        """For each site, a (B, h, w) view of its levels in the cliques that lie inside `state`.

        These are the planes of the unfolded image, taken as slices: the gradient of an
        unfolded tensor would be as large as all its windows together.
        """
        top, bottom, left, right = self.margins
        height = max(state.shape[1] - top - bottom, 0)
        width = max(state.shape[2] - left - right, 0)
        return [
            state[:, top + dy : top + dy + height, left + dx : left + dx + width]
            for dy, dx in self.sites
        ]

    def clique_codes(self, state: Tensor, periodic: bool = False) -> Tensor:
        """The (B, h, w) bins of the cliques of a (B, H, W) state."""
        return self.bin(self.clique_views(self.extended_state(state.int(), periodic)))

    def clique_counts(self, state: Tensor, periodic: bool = False, gaps: bool = False) -> Tensor:
        """The (B, bins) numbers of cliques in each bin, for a (B, H, W) state.

        With `gaps`, the level Q marks an unknown pixel, and cliques that touch one are left out.
        """
        codes = self.clique_codes(state.clamp(max=self.levels - 1) if gaps else state, periodic)
        weights = torch.ones_like(codes, dtype=torch.long)
        if gaps:
            is_known = self.extended_state(state < self.levels, periodic)
            for is_site_known in self.clique_views(is_known):
                weights = weights * is_site_known
        counts = weights.new_zeros(len(state), self.bins)
        # Adding at an index sums the one-hot rows without forming them.
        return counts.scatter_add_(1, codes.flatten(1).long(), weights.flatten(1))

    def _soft_bins(self, state: Tensor, softness: float) -> Iterator[tuple[Tensor, Tensor]]:
        """Pairs of (B, h, w) bins and weights, which share every clique among nearby bins.

        By default this is multilinear interpolation: each pixel is rounded both down and up, and
        every combination is binned.
        """
        if len(self.sites) > MOST_INTERPOLATED_PIXELS:
            raise InputError(
                f"{type(self).__name__} has {len(self.sites)} pixels a clique, too many to "
                f"interpolate; give integer levels, or at most {MOST_INTERPOLATED_PIXELS} pixels."
            )
        below, upper_share = interpolation(state, self.levels)
        by_site = zip(self.clique_views(below), self.clique_views(upper_share), strict=True)
        roundings = [((level, 1 - share), (level + 1, share)) for level, share in by_site]
        for corner in itertools.product(*roundings):
            levels = [level for level, _ in corner]
            shares = [share for _, share in corner]
            weight = shares[0]
            for share in shares[1:]:
                weight = weight * share
            yield self.bin(levels).long(), weight

    def _soft_counts(self, state: Tensor, softness: float) -> Tensor:
        counts = state.new_zeros(len(state), self.bins)
        for bins, weights in self._soft_bins(state, softness):
            counts = counts.scatter_add(1, bins.flatten(1), weights.flatten(1))
        return counts

    def soft_energies(self, state: Tensor, table: Tensor, softness: float) -> Tensor:
        """The (B, h, w) potentials of the cliques of (B, H, W) float levels, in a (bins,) table."""
        terms = [table[bins] * weights for bins, weights in self._soft_bins(state, softness)]
        return sum(terms[1:], terms[0])


def plain(value: object) -> object:
    """A tensor or an array as a list, which prints in full; anything else as it is."""
    return value.tolist() if hasattr(value, "tolist") else value


def as_offset(offset: Offset) -> Offset:
    """The offset as two ints, if it is a (dy, dx) pair within the limits."""
    return pair("offset", offset, "(dy, dx)", -limits.OFFSET, limits.OFFSET)


def as_offsets(offsets: Iterable[Offset]) -> tuple[Offset, ...]:
    """The offsets as a tuple, if they are distinct, nonzero (dy, dx) pairs within the limits."""
    if not isinstance(offsets, Iterable):
        raise InputError(f"offsets is {offsets!r}; give a list of (dy, dx) pairs.")
    checked = tuple(as_offset(offset) for offset in offsets)
    sites = [(0, 0), *checked]
    if len(set(sites)) < len(sites):
        raise InputError(f"offsets {list(checked)} repeat a pixel; give distinct, nonzero offsets.")
    return checked


def require_state(state: Tensor, levels: int, floats: bool = False) -> None:
    """Refuse all but (B, H, W) integers in 0..levels-1. With `floats`, any floats pass too."""
    if not isinstance(state, Tensor) or state.ndim != 3 or 0 in state.shape[1:]:
        found = tuple(state.shape) if isinstance(state, Tensor) else type(state).__name__
        raise InputError(f"state is {found}; give a tensor of levels of shape (B, H, W).")
    if state.is_floating_point():
        if not floats:
            raise InputError(f"state is {state.dtype}; give integer levels 0..{levels - 1}.")
    elif not state.is_meta and state.numel():
        low, high = map(int, state.aminmax())
        if low < 0 or high >= levels:
            raise InputError(f"state holds levels {low}..{high}; give levels 0..{levels - 1}.")


def interpolation(position: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Place float positions between two neighboring entries of a table of `count`.

    Returns:
        The index of the lower entry, and the share of the upper one, both shaped like `position`.
    """
    position = position.clamp(0, count - 1)
    below = position.detach().nan_to_num().floor().clamp(max=count - 2)
    return below.long(), position - below


def ramp(distance: Tensor, width: float) -> Tensor:
    """A step from 0 to 1 at distance 0, spread linearly over `width`."""
    # A module's float would be traced as a variable, which fails inside a compiled checkpoint.
    least_width = 1e-9
    return (distance / max(width, least_width) + 0.5).clamp(0, 1)
