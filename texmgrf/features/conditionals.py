"""The energy of each level at each site, given all other sites, in differentiable torch.

A site has a role in a clique: it is the origin, or the pixel at one of the offsets. For one role
at a time, that pixel runs through the Q levels in all of a family's cliques at once. So the work
never holds more than a few tensors of the result's size.

A trainable kernel gets its gradient from terms that are exactly zero: the slope of the
interpolated table at each response, times that response less a detached copy of itself.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn
from torch.utils.checkpoint import checkpoint

from texmgrf.features.base import Feature, Offset
from texmgrf.features.filters import FilterResponse
from texmgrf.features.forms import Comparison, Linear
from texmgrf.features.joint import Joint
from texmgrf.ops.resampling import wrapped
from texmgrf.support.indexing import looked_up
from texmgrf.support.modes import is_under_transform

Roles = Sequence[int]  # indices into a feature's sites; several only around a small torus

_MOST_KEPT_BINS = 2**23  # for the backward pass, which beyond that finds them again
_MOST_BINNED_PIXELS = 2**22  # in one call of `bin`, which may copy all that it is given


def level_energies(
    features: Sequence[Feature], tables: Sequence[Tensor], state: Tensor, periodic: bool
) -> Tensor:
    """The (B, Q, H, W) energies of a (B, H, W) int32 state as each site takes each level.

    They lack a constant for each site, which is the same for all of its levels.
    """
    batch, height, width = state.shape
    levels = features[0].levels
    by_rows = tables[0].new_zeros(batch, height, width, levels)
    larger = []
    for feature, table in zip(features, tables, strict=True):
        roles = _roles_by_offset(feature, (height, width), periodic)
        order = len(feature.sites)
        if order > 2 or len(roles) < order or feature.is_trainable():
            larger.append((_Cliques(feature, table, state, periodic), roles))
        elif order == 2:
            by_rows = by_rows + _pair_energies(feature, table, state, periodic)
        else:
            by_rows = by_rows + looked_up(table, feature.bin([_all_levels(feature, state)]).long())

    energies = by_rows.permute(0, 3, 1, 2).contiguous()
    found_bins = energies.numel() * sum(len(roles) for _, roles in larger)
    can_recompute = torch.is_grad_enabled() and not is_under_transform()
    is_recomputed = can_recompute and found_bins > _MOST_KEPT_BINS
    while larger:
        cliques, roles = larger.pop()  # so that a family's bins are freed once it is done
        for offset, shared_roles in roles.items():
            by_clique = cliques.energies(shared_roles, is_recomputed)
            energies = energies + cliques.moved_to_sites(by_clique, offset)
    return energies


def kernel_terms(
    feature: Feature, table: Tensor, state: Tensor, periodic: bool
) -> Iterator[Tensor]:
    """For each trainable kernel of a family, (B,) zeros that give it the energies' gradient."""
    if not feature.is_trainable():
        return
    cliques = _Cliques(feature, table, state.int(), periodic)
    if cliques.has_trained_kernel:
        for zeros in cliques.kernel_terms(cliques.binned(()), ()):
            yield zeros.sum((1, 2, 3))


def _roles_by_offset(
    feature: Feature, size: tuple[int, int], periodic: bool
) -> dict[Offset, list[int]]:
    """Group a feature's sites by where they lie. Around a small torus, some coincide."""
    height, width = size
    roles = defaultdict(list)
    for role, (dy, dx) in enumerate(feature.sites):
        roles[(dy % height, dx % width) if periodic else (dy, dx)].append(role)
    return roles


def _all_levels(feature: Feature, like: Tensor) -> Tensor:
    return torch.arange(feature.levels, dtype=like.dtype, device=like.device)


def _pair_energies(feature: Feature, table: Tensor, state: Tensor, periodic: bool) -> Tensor:
    """The (B, H, W, Q) terms of a pair: each of a site's two neighbors picks a row of Q."""
    tried = _all_levels(feature, state)
    grid = torch.meshgrid(tried, tried, indexing="ij")
    by_origin = looked_up(table, feature.bin(grid).long())
    dy, dx = feature.offsets[0]
    energies = []
    for rows, offset in ((by_origin, (-dy, -dx)), (by_origin.T, (dy, dx))):
        with_zero_row = fn.pad(rows, (0, 0, 0, 1)).contiguous()  # for a neighbor that is outside
        neighbors = _neighbors(state, offset, periodic, outside=feature.levels)
        energies.append(looked_up(with_zero_row, neighbors.long()))  # int32 rows add slowly
    return energies[0] + energies[1]


def _neighbors(state: Tensor, offset: Offset, periodic: bool, outside: int) -> Tensor:
    """The (B, H, W) levels at an offset from each site."""
    dy, dx = offset
    if periodic:
        return wrapped(state, (-dy, dy, -dx, dx))
    _, height, width = state.shape
    if abs(dy) >= height or abs(dx) >= width:
        return torch.full_like(state, outside)
    return fn.pad(state, (-dx, dx, -dy, dy), value=outside)


class _Factor:
    """A feature that is no joint, at all cliques of the family that it is, or is a part of.

    Args:
        feature: The feature.
        members: Where its sites are among the family's.
        multiplier: What its bin is multiplied by in the family's.
        pixels: The (B, 1, h, w) levels at each of the family's sites.
    """

    def __init__(
        self, feature: Feature, members: Sequence[int], multiplier: int, pixels: Sequence[Tensor]
    ) -> None:
        self.feature = feature
        self.members = list(members)
        self.multiplier = multiplier
        self.pixels = [pixels[member] for member in members]
        self.form = feature.engine_form()
        self.tried = _all_levels(feature, pixels[0])[:, None, None]
        weights = feature.trained_weights() if isinstance(feature, FilterResponse) else None
        self.is_trained = weights is not None
        if weights is not None:
            self._zero_weights = (weights - weights.detach()).to(pixels[0].device).unbind()
            terms = map(torch.mul, self._zero_weights, self.pixels)
            self._zero_responses = sum(terms, next(terms))

    @cached_property
    def present_bins(self) -> Tensor:
        return self.feature.bin(self.pixels).int()

    @cached_property
    def _present_sums(self) -> Tensor:
        assert isinstance(self.form, Linear)
        return self.form.fixed.sums(self.pixels)

    def _own(self, roles: Roles) -> list[int]:
        """Those of the family's roles that this feature has, as indices into its own sites."""
        return [self.members.index(role) for role in roles if role in self.members]

    def places(self, roles: Roles) -> Tensor:
        """The (B, Q, h, w) bins as the roles take each level; or (B, 1, h, w), if it has none.

        A trained filter gives halves of bins, since its slope changes at each bin's center.
        """
        own_roles = self._own(roles)
        if isinstance(self.form, Linear):
            return self._linear_places(self.form, own_roles)
        return self._binned_again(own_roles) if own_roles else self.present_bins

    def _linear_places(self, form: Linear, own_roles: Roles) -> Tensor:
        weights, _, shift = form.fixed
        sums = self._present_sums
        if own_roles:
            weight = sum(weights[role] for role in own_roles)
            others = sums.sub(self.pixels[own_roles[0]], alpha=weight)
            sums = others + weight * self.tried.long()
        halvings = int(self.is_trained)
        last_place = (self.feature.bins << halvings) - 1
        return (sums >> (shift - halvings)).clamp_(0, last_place).int()

    def _binned_again(self, own_roles: Roles) -> Tensor:
        pixels_a_level = max(len(self.pixels) * self.pixels[0].numel(), 1)
        bins = []
        for levels in self.tried.split(max(_MOST_BINNED_PIXELS // pixels_a_level, 1)):
            varied = [levels if role in own_roles else x for role, x in enumerate(self.pixels)]
            *varied, _ = torch.broadcast_tensors(*varied, self.pixels[0])
            bins.append(self.feature.bin(varied).int())
        return torch.cat(bins, 1)

    def zero_responses(self, roles: Roles) -> Tensor:
        """Zeros, shaped like `places`, that have the gradient of a trained filter's responses."""
        zeros = self._zero_responses
        for role in self._own(roles):
            weight = self._zero_weights[role]
            zeros = (zeros - weight * self.pixels[role]) + weight * self.tried
        return zeros

    def slopes(self, table: Tensor) -> Tensor:
        """The slopes along this feature's bins in the lower and the upper half of each entry.

        Beyond the outermost centers, the interpolated table is flat.
        """
        rises = table.detach().reshape(-1, self.feature.bins, self.multiplier).diff(dim=1)
        rises = fn.pad(rises, (0, 0, 1, 1))
        return torch.stack([rises[:, :-1], rises[:, 1:]], -1).flatten()


def _factors(
    feature: Feature, members: Sequence[int], multiplier: int, pixels: Sequence[Tensor]
) -> list[_Factor]:
    """Take a family apart, however deeply its joints are nested."""
    if not isinstance(feature, Joint) or feature._is_redefined_since(Joint):
        return [_Factor(feature, members, multiplier, pixels)]
    first_members, second_members = ([members[site] for site in own] for own in feature.members)
    first = _factors(feature.first, first_members, multiplier, pixels)
    second = _factors(feature.second, second_members, multiplier * feature.first.bins, pixels)
    return first + second


class _Binned(NamedTuple):
    bins: Tensor  # those of the whole family
    places: list[Tensor]  # those of each factor


class _Cliques:
    """All cliques of one family in a (B, H, W) int32 state."""

    def __init__(self, feature: Feature, table: Tensor, state: Tensor, periodic: bool) -> None:
        self.table = table
        self.margins = feature.margins
        self.size = state.shape[1:]
        self.periodic = periodic
        views = feature.clique_views(feature.extended_state(state, periodic))
        pixels = [view[:, None] for view in views]
        self.factors = _factors(feature, range(len(pixels)), 1, pixels)
        self.has_trained_kernel = any(factor.is_trained for factor in self.factors)

    def binned(self, roles: Roles) -> _Binned:
        """Bin the cliques as the roles take each level, or as they are if there are no roles."""
        all_places = [factor.places(roles) for factor in self.factors]
        first, *others = (
            places >> 1 if factor.is_trained else places
            for factor, places in zip(self.factors, all_places, strict=True)
        )
        bins = first
        for factor, own_bins in zip(self.factors[1:], others, strict=True):
            bins = bins.add(own_bins, alpha=factor.multiplier)
        return _Binned(bins, all_places)

    def kernel_terms(self, binned: _Binned, roles: Roles) -> Iterator[Tensor]:
        """For each trained filter, zeros that give its kernel the gradient of these potentials."""
        for factor, places in zip(self.factors, binned.places, strict=True):
            if factor.is_trained:
                halves = places if len(self.factors) == 1 else 2 * binned.bins + (places & 1)
                slopes = looked_up(factor.slopes(self.table), halves)
                yield slopes * factor.zero_responses(roles).to(slopes.dtype)

    def energies(self, roles: Roles, is_recomputed: bool) -> Tensor:
        """The (B, Q, h, w) potentials of the cliques as the roles take each level."""
        if is_recomputed:
            return checkpoint(self._energies, roles, use_reentrant=False, preserve_rng_state=False)
        return self._energies(roles)

    def _energies(self, roles: Roles) -> Tensor:
        [first, *others] = self.factors
        is_one_arm = len(roles) == 1 and roles[0] != 0
        if isinstance(first.form, Comparison) and is_one_arm and not others:
            return self._arm_energies(first, first.form, roles[0])
        binned = self.binned(roles)
        return sum(self.kernel_terms(binned, roles), looked_up(self.table, binned.bins))

    def _arm_energies(self, pattern: _Factor, form: Comparison, role: int) -> Tensor:
        """An arm decides one bit, so only the rise from a clear bit to a set one matters."""
        bit = 1 << (role - 1)
        codes = pattern.present_bins
        rises = looked_up(self.table, codes | bit) - looked_up(self.table, codes & ~bit)
        origins = pattern.pixels[0]
        is_set = (pattern.tried >= origins + form.low) & (pattern.tried <= origins + form.high)
        return rises * is_set

    def moved_to_sites(self, by_clique: Tensor, offset: Offset) -> Tensor:
        """Move (B, Q, h, w) values of the cliques to their sites at `offset`, as (B, Q, H, W)."""
        if self.periodic:
            return by_clique.roll(offset, (2, 3))
        height, width = self.size
        rows, columns = by_clique.shape[2:]
        top = min(self.margins[0] + offset[0], height - rows)  # less only if no clique fits
        left = min(self.margins[2] + offset[1], width - columns)
        return fn.pad(by_clique, (left, width - columns - left, top, height - rows - top))
