"""Checking the shares that a user asks of the labels: chosen fractions, soft data, a coarse scan.

It needs no model, so that a command can refuse them before it learns one.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike
from texmgrf.labels.coarse import CoarseScan, read_coarse
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.reading import as_array
from texmgrf.labels.legend import Legend
from texmgrf.labels.octaves import fractions_of
from texmgrf.labels.points import free_fractions
from texmgrf.labels.tilting import rescaled
from texmgrf.support.errors import InputError, real_number
from texmgrf.support.settings import unwrapped

NATURAL = "natural"
_MOST_ODDS_FACTOR = 10  # by which a label may become more plentiful than in the source
_SUM_TOLERANCE = 0.011  # as of three shares of 0.33
_ROUNDING = 1e-4


class Shares(NamedTuple):
    """What is asked of the labels' shares, in the order of their levels. Tensors are on the CPU.

    Attributes:
        fractions: The (Q,) chosen fractions.
        is_natural: Whether the fractions are to vary as those of real pieces do.
        soft: The (*cells, Q) shares on a grid, with NaN in the free cells.
        coarse: A scan that is to become such shares.
    """

    fractions: Tensor | None = None
    is_natural: bool = False
    soft: Tensor | None = None
    coarse: CoarseScan | None = None

    @property
    def is_free(self) -> bool:
        """Whether nothing is asked."""
        asked = (self.fractions, self.soft, self.coarse)
        return not self.is_natural and all(part is None for part in asked)

    def with_certain_sites(self, given: Tensor) -> Tensor:
        """Add to the given levels those that a map with a cell for each site is certain of."""
        if self.soft is None or self.soft.shape[:-1] != given.shape:
            return given
        chances, levels = (x.to(given.device) for x in self.soft.nan_to_num().max(-1))
        is_free = given == self.soft.shape[-1]
        return levels.to(given.dtype).where(is_free & (chances == 1), given)


FREE = Shares()


def checked_shares(
    legend: Legend,
    own_fractions: Tensor,
    sides: Sequence[int],
    given: Tensor | None,
    fractions: Mapping[int, float] | str | None = None,
    soft: ImageLike | None = None,
    coarse: ImageLike | None = None,
    grays: Mapping[int, float] | None = None,
) -> Shares:
    """Read and check what `synthesize_labels` takes under the last four names.

    Args:
        legend: The labels.
        own_fractions: Their (Q,) fractions in the source.
        sides: The size of the result.
        given: Its levels that are to be kept, with Q at the free sites.
        fractions: Chosen fractions, or "natural".
        soft: (Q, *cells) shares.
        coarse: A coarse scan.
        grays: The labels' grays in that scan.
    """
    own = own_fractions.cpu()
    is_natural = isinstance(fractions, str) and fractions == NATURAL
    if soft is not None and coarse is not None:
        raise InputError("soft and coarse both give the labels' shares; give only one of them.")
    if is_natural and (soft is not None or coarse is not None):
        name = "coarse" if soft is None else "soft"
        raise InputError(f"fractions is {NATURAL}, but {name} settles them; leave fractions out.")
    if grays is not None and coarse is None:
        raise InputError("grays are those of a coarse scan; give coarse too, or leave grays out.")

    chosen = None if fractions is None or is_natural else _chosen(fractions, legend, own)
    cells = None if soft is None else _cells(soft, legend, own, len(sides))
    scan = None
    if coarse is not None:
        scan = read_coarse(coarse, legend, sides, None if grays is None else _grays(grays, legend))

    if chosen is not None:
        _require_reach("fractions asks for", chosen, own, legend)
        if given is not None:
            _require_room(given, chosen, own, legend)
        if cells is not None:
            _require_rescalable(cells, chosen)
    elif cells is not None:
        mean = own.where(cells.isnan(), cells).flatten(0, -2).mean(0)
        _require_reach("soft has a mean of", mean, own, legend)
    if scan is not None and not scan.values.is_floating_point():
        found = fractions_of([scan.values], legend.levels)
        _require_reach("coarse has", found, own, legend)
    return Shares(chosen, is_natural, cells, scan)


def _by_level(name: str, by_label: Mapping[object, object], legend: Legend) -> Tensor:
    """The (Q,) numbers of a dict whose keys are labels, with NaN for those that it lacks."""
    labels = legend.labels.tolist()
    numbers = torch.full((len(labels),), torch.nan, device="cpu")
    for key, value in by_label.items():
        label = key
        with contextlib.suppress(TypeError, ValueError):
            label = float(key)  # type: ignore[arg-type]
        if label not in labels:
            raise InputError(
                f"{name} has the label {key!r}, which the source does not; its labels are "
                f"{listed(np.array(labels))}."
            )
        numbers[labels.index(label)] = real_number(f"{name}[{key}]", value)
    return numbers


def _grays(grays: object, legend: Legend) -> Tensor:
    grays = unwrapped(grays)
    values = _by_level("grays", grays, legend) if isinstance(grays, Mapping) else None
    if values is None or values.isnan().any() or values.min() == values.max():
        raise InputError(
            f"grays is {grays!r}; give each of the labels {listed(legend.labels.cpu().numpy())} "
            "its own gray, as {0: 200, 1: 40}."
        )
    return values


def _chosen(fractions: object, legend: Legend, own: Tensor) -> Tensor:
    fractions = unwrapped(fractions)
    if not isinstance(fractions, Mapping) or not fractions:
        example = f"{{{int(legend.labels[-1])}: 0.25}}"
        raise InputError(
            f"fractions is {fractions!r}; give shares by label, as {example}, or {NATURAL!r}."
        )
    return _completed("fractions", _by_level("fractions", fractions, legend), own)


def _completed(name: str, shares: Tensor, own: Tensor) -> Tensor:
    """Check (..., Q) shares, and let the labels that have NaN divide what the others leave."""
    is_outside = (shares < -_ROUNDING) | (shares > 1 + _ROUNDING)
    if is_outside.any():
        raise InputError(f"{name} has a share of {shares[is_outside][0]:g}; give 0 to 1.")
    is_open = shares.isnan()
    totals = shares.nansum(-1, keepdim=True)
    is_short = (totals < 1 - _SUM_TOLERANCE) & ~is_open.any(-1, keepdim=True)
    is_wrong = is_short | (totals > 1 + _SUM_TOLERANCE)
    if is_wrong.any():
        place = is_wrong.nonzero()[0, :-1].tolist()
        where = f" in the cell {tuple(place)}" if place else ""
        raise InputError(
            f"The shares of {name} sum to {totals[is_wrong][0]:.3g}{where}; make them sum to 1."
        )
    of_open = own * is_open
    rest = (1 - totals) * of_open / of_open.sum(-1, keepdim=True)
    completed = rest.where(is_open, shares).clamp(min=0)
    return completed / completed.sum(-1, keepdim=True)


def _cells(soft: object, legend: Legend, own: Tensor, axes: int) -> Tensor | None:
    """The (*cells, Q) shares, or None if all cells are free."""
    if isinstance(soft, list | tuple):
        try:
            soft = np.array([np.asarray(_on_cpu(x), np.float32) for x in soft])
        except (TypeError, ValueError):
            raise InputError("soft is a list of unlike things; give one array.") from None
    values = as_array(soft, "soft")
    if values is None:
        raise InputError(
            "soft is no array or .npy file of shares; give one, or give an image as coarse."
        )
    if values.ndim != axes + 1 or len(values) != legend.levels or not values.size:
        names = "depth, height, width" if axes == 3 else "height, width"
        raise InputError(
            f"soft has shape {values.shape}, and size has {axes} sides; give ({legend.levels}, "
            f"{names}), with the shares of the labels {listed(legend.labels.cpu().numpy())} first."
        )
    numbers = np.ma.filled(values.astype(np.float32), np.nan)
    shares = torch.from_numpy(np.ascontiguousarray(np.moveaxis(numbers, 0, -1)))
    is_free = shares.isnan().all(-1, keepdim=True)
    if is_free.all():
        return None
    return _completed("soft", shares, own).masked_fill_(is_free, torch.nan)


def _on_cpu(values: object) -> object:
    return values.detach().cpu() if isinstance(values, Tensor) else values


def _most_fractions(own: Tensor) -> Tensor:
    """The (Q,) most that each label may have, in a material with its `own` fractions."""
    return _MOST_ODDS_FACTOR * own / (1 + (_MOST_ODDS_FACTOR - 1) * own)


def _require_reach(start: str, wanted: Tensor, own: Tensor, legend: Legend) -> None:
    most = _most_fractions(own)
    excess, level = (wanted - most).max(0)
    if excess > _ROUNDING:
        raise InputError(
            f"{start} {wanted[level]:.3g} of the label {int(legend.labels[int(level)])}, which is "
            f"out of reach: the source has {own[level]:.3g}, and allows up to {most[level]:.3g}. "
            "Check that this is the label that is meant, or learn from a material with more of it."
        )


def _require_room(given: Tensor, chosen: Tensor, own: Tensor, legend: Legend) -> None:
    """Refuse fractions that the sites which are not given cannot make up."""
    free_share = float((given == legend.levels).float().mean())
    needed = free_fractions(given, chosen.to(given.device)).cpu()
    misses = (needed - needed.clamp(min=0).minimum(_most_fractions(own))).abs() * free_share
    if free_share == 0 or misses.max() > _SUM_TOLERANCE / 2:
        raise InputError(
            f"fractions is out of reach, since known leaves only {free_share:.0%} of the sites "
            "free to make them up; ask for fractions nearer to those of known, or leave them out."
        )


def _require_rescalable(cells: Tensor, chosen: Tensor) -> None:
    mean = rescaled(cells, chosen).flatten(0, -2).nanmean(0)
    if (mean - chosen).abs().max() > _SUM_TOLERANCE / 2:
        raise InputError(
            "fractions is out of reach, since too many shares of soft are 0 or 1; leave fractions "
            "out, or make soft less certain."
        )
