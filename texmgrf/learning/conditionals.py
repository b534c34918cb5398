"""The energy of every level at many sites, as a sparse linear map of the potentials.

Pseudo-likelihood needs these energies again and again, for fixed pixels and changing potentials.
Take one clique around a site, and let the site run through its Q levels: the clique then runs
through a row of Q table entries. Few rows are distinct, so they are found once. A site's energies
are then the sum of the rows that its cliques pick, and the gradient is a like sum.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature
from texmgrf.features.forms import Linear
from texmgrf.sampling.codes import pair_bins
from texmgrf.support.indexing import looked_up
from texmgrf.support.randomness import hashed

_NO_CLIQUE = -1  # picked by a clique that leaves the image, or has an unknown pixel
_LONGEST_RUN = 256  # a GPU sums each run in one thread, so a common row is split among many


class Conditionals:
    """Maps potentials to the energies of all Q levels at N sites, given their neighbors.

    Attributes:
        observed: The (N,) levels that the sites have.
        entries: (R, Q) distinct rows of indices into the flat potentials.
        picks: (N, cliques a site) the row of each clique around each site.
        users: The site of each pick, with the picks sorted by their rows.
        first_users: (K,) where each run of sites that share a row begins in `users`.
        run_rows: (K,) the row of each of those runs.
    """

    def __init__(self, features: Sequence[Feature], state: Tensor, sites: Tensor) -> None:
        """`sites` is (N, 3) indices into the (B, H, W) state, whose level Q marks the unknown."""
        self.observed = state[sites.unbind(1)].long()
        self.entries, self.picks = _rows_of_field(features, state, sites)
        sorted_picks, order = self.picks.flatten().sort(stable=True)
        self.users = (order // self.picks.shape[1]).int()
        begins_run = sorted_picks.diff(prepend=sorted_picks[:1]) != 0
        begins_run[::_LONGEST_RUN] = True
        self.first_users = begins_run.nonzero()[:, 0].int()
        self.run_rows = sorted_picks[self.first_users].long()

    def __call__(self, potentials: Tensor) -> Tensor:
        """Map (total bins,) potentials to (N, Q) energies, differentiably."""
        with_zero = fn.pad(potentials, (0, 1))  # for the cliques that do not exist
        return _RowSums.apply(looked_up(with_zero, self.entries), self)


class _Context(Protocol):
    conditionals: Conditionals


class _RowSums(torch.autograd.Function):
    """Sums each site's rows. Torch's own backward pass would sort the picks again at every step."""

    @staticmethod
    def forward(context: _Context, rows: Tensor, conditionals: Conditionals) -> Tensor:
        context.conditionals = conditionals
        return fn.embedding_bag(conditionals.picks, rows.detach(), mode="sum")

    @staticmethod
    def backward(context: _Context, *gradients: Tensor) -> tuple[Tensor, None]:
        conditionals = context.conditionals
        by_site = gradients[0].contiguous()
        by_run = fn.embedding_bag(conditionals.users, by_site, conditionals.first_users, mode="sum")
        by_row = by_run.new_zeros(conditionals.entries.shape)
        return by_row.index_add_(0, conditionals.run_rows, by_run), None


class _Rows(NamedTuple):
    """The distinct rows of one feature, and which of them each clique around each site picks."""

    bins: Tensor  # (R, Q)
    picks: Tensor  # (N, pixels a clique), by the site's role in the clique


def _rows_of_field(
    features: Sequence[Feature], state: Tensor, sites: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the `entries` and `picks` of `Conditionals`, by joining all the features' rows."""
    levels = features[0].levels
    total_bins = sum(feature.bins for feature in features)
    border = 2 * max(max(feature.margins) for feature in features)
    padded = fn.pad(state, (border,) * 4, value=levels).long()
    padded_sites = sites + sites.new_tensor([0, border, border])
    strides = torch.tensor(padded.stride(), device=padded.device)
    places = (padded_sites * strides).sum(1)

    # Row 0, for the cliques that do not exist, points at a zero behind the potentials.
    entries = [torch.full((1, levels), total_bins, device=state.device)]
    picks = []
    first_bin = 0
    first_row = 1
    for feature in features:
        rows = _rows_of_feature(feature, padded, places)
        entries.append(rows.bins + first_bin)
        picks.append((rows.picks + first_row).where(rows.picks != _NO_CLIQUE, 0))
        first_bin += feature.bins
        first_row += len(rows.bins)
    return torch.cat(entries), torch.cat(picks, 1).int()


def _rows_of_feature(feature: Feature, padded: Tensor, places: Tensor) -> _Rows:
    """`places` holds the (N,) indices of the sites in the flattened `padded` state."""
    flat_offsets = [dy * padded.stride(1) + dx for dy, dx in feature.sites]
    if len(flat_offsets) == 1:
        only_row = pair_bins(feature).T[:1].to(padded.device)
        return _Rows(only_row, torch.zeros_like(places)[:, None])
    if len(flat_offsets) == 2:
        return _rows_of_pair(feature, padded, places, flat_offsets[1])
    return _rows_of_high_order(feature, padded, places, flat_offsets)


def _rows_of_pair(feature: Feature, padded: Tensor, places: Tensor, flat_offset: int) -> _Rows:
    """A pair has a row for each level of the neighbor ahead, then for each of the one behind."""
    levels = feature.levels
    bins = pair_bins(feature).to(padded.device)
    ahead = padded.take(places + flat_offset)
    behind = padded.take(places - flat_offset)
    as_origin = ahead.where(ahead < levels, _NO_CLIQUE)
    as_other = (behind + levels).where(behind < levels, _NO_CLIQUE)
    return _Rows(torch.cat([bins.T, bins]), torch.stack([as_origin, as_other], 1))


def _rows_of_high_order(
    feature: Feature, padded: Tensor, places: Tensor, flat_offsets: Sequence[int]
) -> _Rows:
    """A larger clique has too many rows to list, so only those that occur are collected."""
    levels = feature.levels
    clique = places.new_tensor(flat_offsets)[:, None]
    # Rows are told apart by a 64-bit hash: their dot product with these random numbers.
    multipliers = hashed(0, torch.arange(levels, device=padded.device) + 1)
    distinct_rows = []
    picks = []
    first_row = 0
    for role, flat_offset in enumerate(flat_offsets):
        pixels = padded.take(places + clique - flat_offset)
        exists = (pixels < levels).all(0)
        pixels = pixels.clamp(max=levels - 1)
        bins = _bins_by_level(feature, pixels[..., None], role)
        hashes, row_numbers = (bins * multipliers).sum(1).unique(return_inverse=True)
        distinct_rows.append(bins.new_empty(len(hashes), levels).index_copy_(0, row_numbers, bins))
        picks.append((row_numbers + first_row).where(exists, _NO_CLIQUE))
        first_row += len(hashes)
    return _Rows(torch.cat(distinct_rows), torch.stack(picks, 1))


def _bins_by_level(feature: Feature, pixels: Tensor, role: int) -> Tensor:
    """Return the (N, Q) bins of (order, N, 1) cliques, as the pixel `role` takes each level."""
    tried = torch.arange(feature.levels, device=pixels.device)
    form = feature.engine_form()
    if isinstance(form, Linear):
        change = form.fixed.weights[role] * (tried - pixels[role])
        responses = form.fixed.sums(pixels.unbind()) + change
        return (responses >> form.fixed.shift).clamp(0, feature.bins - 1)
    varied = [*pixels[:role], tried, *pixels[role + 1 :]]
    return feature.bin(torch.broadcast_tensors(*varied)).long()
