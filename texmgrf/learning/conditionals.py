"""The energies of every level at many sites, as a sparse linear map of the potentials."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature, Linear
from texmgrf.sampling.plan import looked_up, pair_bins
from texmgrf.support.randomness import hashed


class Conditionals:
    """For each clique around a site, the Q levels select a row of table entries.

    Few rows are distinct, so the energies are sums of looked-up rows, and so is the gradient.
    """

    def __init__(self, features: Sequence[Feature], state: Tensor, sites: Tensor) -> None:
        """`sites` is (N, 3) indices into the (B, H, W) state, whose level Q is unknown."""
        levels, total = features[0].levels, sum(feature.bins for feature in features)
        reach = 2 * max(max(feature.margins) for feature in features)
        padded = fn.pad(state, (reach,) * 4, value=levels).long()
        # Row 0, for the cliques that do not exist, points at a zero behind the potentials.
        entries = [torch.full((1, levels), total, device=state.device)]
        picks, start, count = [], 0, 1
        for feature in features:
            rows, chosen = _rows(feature, padded, sites + sites.new_tensor([0, reach, reach]))
            entries.append(rows + start)
            picks.append((chosen + count) * (chosen >= 0))
            start, count = start + feature.bins, count + len(rows)
        self.entries, self.picks = torch.cat(entries), torch.cat(picks, 1).int()
        self.observed = state[sites.unbind(1)].long()
        rows, order = self.picks.flatten().sort(stable=True)
        self.users = (order // self.picks.shape[1]).int()
        self.first_users = torch.searchsorted(rows, torch.arange(count).to(rows)).int()

    def __call__(self, potentials: Tensor) -> Tensor:
        """(total bins,) -> (N, Q), differentiable."""
        return _RowSums.apply(looked_up(fn.pad(potentials, (0, 1)), self.entries), self)


class _RowSums(torch.autograd.Function):
    """Torch's own backward pass would sort the picks again at every step."""

    @staticmethod
    def forward(context: Any, rows: Tensor, owner: Conditionals) -> Tensor:
        context.owner = owner
        return fn.embedding_bag(owner.picks, rows.detach(), mode="sum")

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        owner, gradient = context.owner, gradients[0].contiguous()
        return fn.embedding_bag(owner.users, gradient, owner.first_users, mode="sum"), None


def _rows(feature: Feature, padded: Tensor, sites: Tensor) -> tuple[Tensor, Tensor]:
    """(R, Q) distinct rows of bins, and (N, order) the row of each clique; -1 if it has a gap."""
    levels, device = feature.levels, padded.device
    places = (sites * torch.tensor(padded.stride(), device=device)).sum(1)
    steps = [dy * padded.stride(1) + dx for dy, dx in feature.sites]
    if len(steps) == 1:
        return pair_bins(feature).T[:1].to(device), torch.zeros_like(places)[:, None]
    if len(steps) == 2:
        bins = pair_bins(feature).to(device)
        ahead, behind = padded.take(places + steps[1]), padded.take(places - steps[1])
        picks = [ahead.where(ahead < levels, -1), (behind + levels).where(behind < levels, -1)]
        return torch.cat([bins.T, bins]), torch.stack(picks, 1)

    tried, form = torch.arange(levels, device=device), feature.engine_form()
    multipliers, found, picks, count = hashed(0, tried + 1), [], [], 0
    for role, step in enumerate(steps):
        pixels = padded.take(places + places.new_tensor(steps)[:, None] - step)
        exists, pixels = (pixels < levels).all(0), pixels.clamp(max=levels - 1)[..., None]
        if isinstance(form, Linear):
            change = form.fixed.weights[role] * (tried - pixels[role])
            moved = form.fixed.sums(pixels.unbind()) + change
            bins = (moved >> form.fixed.shift).clamp(0, feature.bins - 1)
        else:
            varied = [*pixels[:role], tried, *pixels[role + 1 :]]
            bins = feature.bin(torch.broadcast_tensors(*varied)).long()
        distinct, inverse = (bins * multipliers).sum(1).unique(return_inverse=True)
        found.append(bins.new_empty(len(distinct), levels).index_copy_(0, inverse, bins))
        picks.append((inverse + count).where(exists, -1))
        count += len(distinct)
    return torch.cat(found), torch.stack(picks, 1)
