"""A Gaussian field's energy, as an autoregression.

Each pixel is predicted from those near it that come before it in reading order. Its energy is half
the square of the error, in units of the error's deviation.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.parts.statistics.gaussian import GaussianField

_MOST_REACH = 3
_VARIANCE_FLOOR = 1e-5  # added to each variance: about one 8-bit step, squared


class Autoregression(nn.Module):
    """The energy of images under a Gaussian field, about their (C,) `mean` color.

    If `evened`, each component's energy is weighed by its error's deviation, relative to the
    largest. Otherwise a faint one has gradients so steep that they swamp the rest in an optimizer.

    Attributes:
        reach: How far up, left and right the pixels lie that predict a pixel.
        kernels: (K, C, reach + 1, 2 reach + 1) filters that give each component's scaled error.
        mean: The mean color, as (C, 1, 1).
    """

    kernels: Tensor
    mean: Tensor

    def __init__(self, gaussian: GaussianField, mean: Tensor, *, evened: bool = False) -> None:
        super().__init__()
        self.reach = min(_MOST_REACH, min(gaussian.lags) // 2)
        taps = _error_taps(gaussian, self.reach).float().to(mean)
        if evened:
            deviations = 1 / taps[:, -1 - self.reach, None]  # from the pixel's own tap
            taps = taps * (deviations / deviations.max()).sqrt()
        kernels = gaussian.axes[:, :, None] * taps[:, None]
        self.register_buffer("kernels", kernels.unflatten(2, (self.reach + 1, -1)))
        self.register_buffer("mean", mean[:, None, None].clone())

    def forward(self, images: Tensor) -> Tensor:
        """Map (B, C, H, W) images to the (B, H, W) energy at each pixel."""
        left_right_and_top = (self.reach, self.reach, self.reach, 0)
        centered = fn.pad(images - self.mean.to(images), left_right_and_top, "replicate")
        return fn.conv2d(centered, self.kernels.to(images)).square().sum(1) / 2


def _error_taps(gaussian: GaussianField, reach: int) -> Tensor:
    """Return for each component the flattened filter that gives a pixel's scaled error."""
    window = torch.cartesian_prod(torch.arange(reach + 1), torch.arange(2 * reach + 1))
    past = window[: len(window) - reach]  # in reading order, and last the pixel itself
    rows, columns = (past[:, None] - past + torch.tensor(gaussian.lags)).unbind(2)
    floor = _VARIANCE_FLOOR * torch.eye(len(past))
    covariances = gaussian.covariance.cpu().double()[:, rows, columns] + floor
    # A pixel's row of the precision matrix gives its error, divided by the error's variance.
    precision_rows = torch.linalg.inv(covariances)[:, -1]
    taps = precision_rows / precision_rows[:, -1:].sqrt()
    return fn.pad(taps, (0, reach))  # zeros for the pixels after it
