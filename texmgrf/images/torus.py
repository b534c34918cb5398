"""Closing a picture into a torus: each edge is blended with the place where it recurs."""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.resampling import Wraps, sampled_around

SEAM = 16  # pixels over which one edge is blended into the other
_MOST_STRAIN = 1 / 3
_SLACKS = 3  # that a picture needs: one on either side of the seam to compare, and one to shift by
_NEARLY_BEST = 0.75  # of the highest correlation between the edges
_CHANCE = 0.1  # the correlation that unrelated edges can have
_MOST_DRIFT = 20  # pixels, of one part of a seam against the whole
_BLOCK = 8  # rows; from one such block to the next, the drift changes by a pixel at most
_STEP_COST = 0.15  # of such a change, in shares of a block's energy
_SMOOTHING = 12  # rows: the deviation of the blur along the seam


def _slack(length: int, wraps: bool, most: int) -> int:
    return min(most, int(_MOST_STRAIN * length)) if wraps else 0


def size_to_close(size: tuple[int, int], wraps: Wraps, slack: int) -> tuple[int, int]:
    """The size of the picture from which `closed` makes a torus of `size`."""
    slack_y = _slack(size[0], wraps.y, slack)
    slack_x = _slack(size[1], wraps.x, slack)
    # The first axis to be closed is sheared, which spoils the ends of the other.
    height = size[0] + SEAM + _SLACKS * slack_y + 2 * slack_x
    width = size[1] + SEAM + _SLACKS * slack_x + (0 if wraps.x else 2 * slack_y)
    return height, width


def closed(picture: Tensor, size: tuple[int, int], wraps: Wraps, slack: int) -> Tensor:
    """A periodic (1, C, *size) picture, from one of at least `size_to_close`.

    The last `SEAM` rows and columns lead over to the first. Along an axis that `wraps`, that seam
    will be seen, so the picture is stretched and sheared by up to `slack` pixels until it repeats.
    """
    if wraps.y and not wraps.x:  # the shear must come first, or it would move the other seam
        return closed(picture.mT, (size[1], size[0]), Wraps(False, True), slack).mT
    slack_y = _slack(size[0], wraps.y, slack)
    slack_x = _slack(size[1], wraps.x, slack)
    tube = _closed_across(picture, size[1], slack_x)
    unspoiled = tube[:, :, slack_x : tube.shape[2] - slack_x]
    return _closed_across(unspoiled.mT, size[0], slack_y).mT


def _closed_across(picture: Tensor, width: int, slack: int) -> Tensor:
    """(1, C, H, width), whose left edge continues its right one."""
    height, whole_width = picture.shape[2:]
    if slack:
        offsets = _repeats(picture, width, slack)
    else:
        offsets = picture.new_tensor([0, width]).expand(height, 2)
    drops, periods = offsets.split(1, 1)
    rows = torch.arange(height, device=picture.device)[:, None] + 0.5
    first_column = slack + SEAM + 0.5

    def seen_at(turns: Tensor) -> Tensor:
        y = rows + drops * turns
        x = (first_column + periods * turns).clamp(0.5, whole_width - 0.5)
        return sampled_around(picture, y / height, x / whole_width)

    turns = torch.arange(width, device=picture.device) / width
    tube = seen_at(turns)
    band = min(SEAM, width)
    shares = (torch.arange(band, device=picture.device) + 0.5) / band
    tube[..., -band:] = tube[..., -band:].lerp(seen_at(turns[-band:] - 1), shares)
    return tube


def _repeats(picture: Tensor, width: int, slack: int) -> Tensor:
    """(H, 2): for each row, the offset near (0, width) at which its part of the seam recurs."""
    # Edges tell where a lattice is; its shades differ from cell to cell.
    edges = torch.cat([picture - picture.roll(1, 2), picture - picture.roll(1, 3)], 1)[0]
    compared = SEAM + 2 * slack
    far = edges[..., width - slack : width + slack + compared]
    drop, stretch = _best_shift(edges[..., :compared], far)

    start = max(slack - SEAM // 2, 0)
    near = edges[..., start : compared - start]
    drift = min(_MOST_DRIFT, slack // 2)
    around = edges.roll((-drop, drift - start - width - stretch), (1, 2))
    misfits = _misfits(near, around[..., : near.shape[2] + 2 * drift])
    drifts = _cheapest_path(misfits).to(picture) - drift
    by_row = drifts.repeat_interleave(_BLOCK, 0)[: picture.shape[2]]
    return _along_seam(by_row.T).T + picture.new_tensor([drop, width + stretch])


def _best_shift(near: Tensor, far: Tensor) -> tuple[int, int]:
    """Where the (K, H, w) strip lies in a wider one, as (dy, dx) from its middle.

    Of the places where it fits nearly as well as at the best one, the nearest is taken.
    """
    slack = (far.shape[2] - near.shape[2]) // 2
    # The middle counts most, as a lattice's period may change from place to place.
    weighted = near * torch.hann_window(near.shape[2] + 2, False, device=far.device)[1:-1]
    spectrum = torch.fft.rfft2(far) * torch.fft.rfft2(weighted, far.shape[1:]).conj()
    products = torch.fft.irfft2(spectrum.sum(0), far.shape[1:])
    shifts = torch.arange(-slack, slack + 1, device=far.device)
    fits = products[shifts, : len(shifts)] / (near * weighted).sum().clamp(min=1e-12)
    is_peak = fits == fn.max_pool2d(fits[None], 5, 1, 2)[0]
    is_good = is_peak & (fits >= _NEARLY_BEST * fits.max() - _CHANCE)
    distances = torch.hypot(shifts[:, None].float(), shifts.float())
    row, column = divmod(int((distances + 2 * slack * ~is_good).argmin()), len(shifts))
    return row - slack, column - slack


def _misfits(near: Tensor, around: Tensor) -> Tensor:
    """(blocks, n, n) squared errors of a (K, H, w) strip, at each small shift in a wider one."""
    drift = (around.shape[2] - near.shape[2]) // 2
    by_row = []
    for dy in range(-drift, drift + 1):
        shifted = around.roll(-dy, 1).unfold(2, near.shape[2], 1)
        by_row.append((shifted - near[:, :, None]).square().sum((0, 3)))
    errors = torch.stack(by_row, 1) / near.square().sum((0, 2)).mean().clamp(min=1e-12)
    return torch.stack([block.mean(0) for block in errors.split(_BLOCK)])


def _cheapest_path(misfits: Tensor) -> Tensor:
    """(blocks, 2) indices into the (blocks, n, n) misfits, by dynamic programming.

    A real lattice is not quite straight. A path follows it, where the best shift for each block
    by itself would slip by a period.
    """
    side = misfits.shape[1]
    steps = torch.cartesian_prod(torch.arange(-1, 2), torch.arange(-1, 2))
    step_costs = _STEP_COST * steps.float().norm(dim=1, keepdim=True)
    # Shifts a period apart fit alike, so the path is drawn toward the least.
    offsets = torch.arange(side) - side // 2
    pull = _STEP_COST / side * torch.hypot(offsets[:, None].float(), offsets.float())
    totals = torch.zeros(side, side)
    origins = []
    for misfit in misfits.cpu():
        neighbors = fn.unfold(fn.pad(totals, (1,) * 4, value=torch.inf)[None], 3)
        least, origin = (neighbors + step_costs).min(0)
        totals = least.view(side, side) + misfit + pull
        origins.append(origin.view(side, side))
    place = torch.tensor(divmod(int(totals.argmin()), side))
    path = []
    for origin in reversed(origins):
        path.append(place)
        place = place + steps[origin[place[0], place[1]]]
    return torch.stack(path[::-1])


def _along_seam(values: Tensor) -> Tensor:
    """(N, H) values, blurred around the H rows."""
    frequencies = torch.fft.rfftfreq(values.shape[1], device=values.device)
    response = (-2 * (torch.pi * _SMOOTHING * frequencies) ** 2).exp()
    return torch.fft.irfft(torch.fft.rfft(values) * response, values.shape[1])
