"""Closing a picture into a torus, so that it tiles.

The picture is somewhat larger than the torus. Along each axis in turn, the strip at one edge is
found again near the opposite edge. The picture is stretched and sheared until the two lie one
period apart, and then one is blended into the other. The slack is the most pixels by which it may
be stretched or sheared.
"""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.geometry import Wraps
from texmgrf.ops.resampling import sampled_around

SEAM = 16  # pixels over which one edge is blended into the other
_MOST_STRAIN = 1 / 3  # the slack, as a share of the side
_SLACKS = 3  # that a picture needs: one on either side of the seam to compare, and one to shift by
_NEARLY_BEST = 0.75  # of the highest correlation between the edges
_CHANCE = 0.1  # the correlation that unrelated edges can have
_PEAK_REACH = 2  # pixels, within which a peak of the correlation is the highest
_MOST_DRIFT = 20  # pixels, of one part of a seam against the whole
_BLOCK = 8  # rows; from one such block to the next, the drift changes by a pixel at most
_STEP_COST = 0.15  # of such a change, in shares of a block's energy
_SMOOTHING = 12  # rows: the deviation of the blur along the seam


def size_to_close(size: tuple[int, int], wraps: Wraps, slack: int) -> tuple[int, int]:
    """Return the size of the picture from which `closed` makes a torus of `size`."""
    slack_y, slack_x = _slacks(size, wraps, slack)
    height = size[0] + SEAM + _SLACKS * slack_y
    width = size[1] + SEAM + _SLACKS * slack_x
    # The first axis to be closed is sheared, which spoils both ends of the other.
    if wraps.x:
        height += 2 * slack_x
    else:
        width += 2 * slack_y
    return height, width


def closed(picture: Tensor, size: tuple[int, int], wraps: Wraps, slack: int) -> Tensor:
    """Make a picture periodic, by blending its last `SEAM` rows and columns into the first.

    Args:
        picture: (1, C, H, W), at least as large as `size_to_close` asks.
        size: The (height, width) of the result.
        wraps: The axes whose seam will be seen. Along these, the picture is stretched and sheared
            until it repeats. Along any other it is only blended.
        slack: The most pixels by which to stretch or shear it.

    Returns:
        The periodic (1, C, *size) picture.
    """
    height, width = size
    if wraps.y and not wraps.x:  # the shear must come first, or it would move the other seam
        return closed(picture.mT, (width, height), Wraps(y=False, x=True), slack).mT
    slack_y, slack_x = _slacks(size, wraps, slack)
    tube = _closed_across(picture, width, slack_x)
    unspoiled = tube[:, :, slack_x : tube.shape[2] - slack_x]
    return _closed_across(unspoiled.mT, height, slack_y).mT


def _slacks(size: tuple[int, int], wraps: Wraps, most: int) -> tuple[int, int]:
    """Return the slack along y and along x. An axis that does not wrap has none."""
    slack_y = min(most, int(_MOST_STRAIN * size[0])) if wraps.y else 0
    slack_x = min(most, int(_MOST_STRAIN * size[1])) if wraps.x else 0
    return slack_y, slack_x


def _closed_across(picture: Tensor, width: int, slack: int) -> Tensor:
    """Close a (1, C, H, W) picture into a (1, C, H, width) tube, whose left continues its right."""
    height, whole_width = picture.shape[2:]
    if slack:
        offsets = _recurrence_offsets(picture, width, slack)
    else:
        offsets = picture.new_tensor([0, width]).expand(height, 2)
    drops, periods = offsets.split(1, 1)
    rows = torch.arange(height, device=picture.device)[:, None] + 0.5
    first_column = slack + SEAM + 0.5

    def seen_at(turns: Tensor) -> Tensor:
        """Sample each row at these shares of the way from its start to where that recurs."""
        y = rows + drops * turns
        x = (first_column + periods * turns).clamp(0.5, whole_width - 0.5)
        return sampled_around(picture, y / height, x / whole_width)

    turns = torch.arange(width, device=picture.device) / width
    tube = seen_at(turns)
    # The last columns fade into those a turn earlier, which lead up to the first column.
    band = min(SEAM, width)
    lead_in = seen_at(turns[-band:] - 1)
    fade = (torch.arange(band, device=picture.device) + 0.5) / band
    tube[..., -band:] = tube[..., -band:].lerp(lead_in, fade)
    return tube


def _recurrence_offsets(picture: Tensor, width: int, slack: int) -> Tensor:
    """Find for each row the offset near (0, width) at which its part of the seam recurs: (H, 2).

    One shift is found for the whole seam, and then each row's small drift from it.
    """
    # Gradients tell where a lattice is, whereas its shades differ from cell to cell.
    gradients = torch.cat([picture - picture.roll(1, 2), picture - picture.roll(1, 3)], 1)[0]
    strip_width = SEAM + 2 * slack
    strip = gradients[..., :strip_width]
    far_side = gradients[..., width - slack : width + slack + strip_width]
    drop, stretch = _best_shift(strip, far_side)
    period = width + stretch

    # The drift is measured on the middle of the strip, up to two seams wide.
    trimmed = max(slack - SEAM // 2, 0)
    middle = gradients[..., trimmed : strip_width - trimmed]
    most_drift = min(_MOST_DRIFT, slack // 2)
    first_searched = trimmed + period - most_drift
    aligned = gradients.roll((-drop, -first_searched), (1, 2))
    searched = aligned[..., : middle.shape[2] + 2 * most_drift]
    block_drifts = _cheapest_path(_misfits(middle, searched)).to(picture) - most_drift
    row_drifts = block_drifts.repeat_interleave(_BLOCK, 0)[: picture.shape[2]]
    return _blurred_along_seam(row_drifts.T).T + picture.new_tensor([drop, period])


def _best_shift(strip: Tensor, searched: Tensor) -> tuple[int, int]:
    """Find where a (K, H, w) strip lies in a wider one, as (dy, dx) from the middle of that.

    Of the places where it fits nearly as well as at the best one, the nearest is taken.
    """
    slack = (searched.shape[2] - strip.shape[2]) // 2
    shifts = torch.arange(-slack, slack + 1, device=searched.device)
    fits = _correlations(strip, searched, shifts)
    best_nearby = fn.max_pool2d(fits[None], 2 * _PEAK_REACH + 1, stride=1, padding=_PEAK_REACH)[0]
    is_peak = fits == best_nearby
    is_good = is_peak & (fits >= _NEARLY_BEST * fits.max() - _CHANCE)
    distances = _lengths(shifts)
    # The penalty exceeds every distance, so any good place beats all the others.
    costs = distances.where(is_good, distances + 2 * slack)
    row, column = divmod(int(costs.argmin()), len(shifts))
    return row - slack, column - slack


def _correlations(strip: Tensor, searched: Tensor, shifts: Tensor) -> Tensor:
    """Correlate a strip with a wider one at (n,) shifts in y and x: (n, n), 1 for a copy."""
    size = searched.shape[1:]
    # The middle counts most, as a lattice's period may change from place to place.
    window = torch.hann_window(strip.shape[2] + 2, periodic=False, device=searched.device)[1:-1]
    weighted = strip * window
    spectrum = torch.fft.rfft2(searched) * torch.fft.rfft2(weighted, size).conj()
    products = torch.fft.irfft2(spectrum.sum(0), size)
    energy = (strip * weighted).sum().clamp(min=1e-12)
    # Rows wrap around, whereas column 0 is already the leftmost shift.
    return products[shifts, : len(shifts)] / energy


def _misfits(strip: Tensor, searched: Tensor) -> Tensor:
    """Return the (blocks, n, n) squared errors of a (K, H, w) strip at each shift in a wider one.

    Each block of rows has its own errors, in units of the strip's mean energy.
    """
    most_drift = (searched.shape[2] - strip.shape[2]) // 2
    errors_by_dy = []
    for dy in range(-most_drift, most_drift + 1):
        at_each_dx = searched.roll(-dy, 1).unfold(2, strip.shape[2], 1)
        errors_by_dy.append((at_each_dx - strip[:, :, None]).square().sum((0, 3)))
    row_energy = strip.square().sum((0, 2)).mean().clamp(min=1e-12)
    row_errors = torch.stack(errors_by_dy, 1) / row_energy
    return torch.stack([block.mean(0) for block in row_errors.split(_BLOCK)])


def _cheapest_path(misfits: Tensor) -> Tensor:
    """Choose (blocks, 2) indices into the (blocks, n, n) misfits, by dynamic programming.

    A real lattice is not quite straight. A path follows it, where the best shift for each block
    by itself would slip by a period.
    """
    side = misfits.shape[1]
    steps = torch.cartesian_prod(torch.arange(-1, 2), torch.arange(-1, 2))
    step_costs = _STEP_COST * steps.float().norm(dim=1, keepdim=True)
    # Shifts a period apart fit alike, so the path is drawn toward the smallest.
    pull = _STEP_COST / side * _lengths(torch.arange(side) - side // 2)

    # `totals` holds the cost of the cheapest path that ends at each shift of the current block.
    totals = torch.zeros(side, side)
    steps_back = []
    for misfit in misfits.cpu():
        walled = fn.pad(totals, (1,) * 4, value=torch.inf)
        neighbors = fn.unfold(walled[None], 3)
        arrival_costs, step_back = (neighbors + step_costs).min(0)
        totals = arrival_costs.view(side, side) + misfit + pull
        steps_back.append(step_back.view(side, side))

    place = torch.tensor(divmod(int(totals.argmin()), side))
    path = []
    for step_back in reversed(steps_back):
        path.append(place)
        place = place + steps[step_back[place[0], place[1]]]
    return torch.stack(path[::-1])


def _lengths(shifts: Tensor) -> Tensor:
    """Return the (n, n) lengths of the offsets whose dy and dx are each one of the (n,) shifts."""
    return torch.hypot(shifts[:, None].float(), shifts.float())


def _blurred_along_seam(values: Tensor) -> Tensor:
    """Blur (N, H) values with a Gaussian that wraps around the H rows."""
    frequencies = torch.fft.rfftfreq(values.shape[1], device=values.device)
    response = (-2 * (torch.pi * _SMOOTHING * frequencies) ** 2).exp()
    return torch.fft.irfft(torch.fft.rfft(values) * response, values.shape[1])
