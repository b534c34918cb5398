"""A Gaussian field's energy, from each pixel's error when those before it predict it."""

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.parts.statistics.gaussian import GaussianField

_REACH = 3
_FLOOR = 1e-5  # added to each variance: about one 8-bit step, squared


class Autoregression(nn.Module):
    kernels: Tensor
    mean: Tensor

    def __init__(self, gaussian: GaussianField, mean: Tensor) -> None:
        super().__init__()
        self.reach = reach = min(_REACH, *(lag // 2 for lag in gaussian.lags))
        window = torch.cartesian_prod(torch.arange(reach + 1), torch.arange(2 * reach + 1))
        past = window[: len(window) - reach]  # in reading order, and last the pixel itself
        rows, columns = (past[:, None] - past + torch.tensor(gaussian.lags)).unbind(2)
        covariances = gaussian.covariance.cpu().double()[:, rows, columns] + _FLOOR * torch.eye(
            len(past)
        )
        last_rows = torch.linalg.inv(covariances)[:, -1]
        taps = fn.pad(last_rows / last_rows[:, -1:].sqrt(), (0, reach)).float().to(mean)
        kernels = gaussian.axes[:, :, None] * taps[:, None]
        self.register_buffer("kernels", kernels.unflatten(2, (reach + 1, -1)))
        self.register_buffer("mean", mean[:, None, None].clone())

    def forward(self, images: Tensor) -> Tensor:
        """(B, C, H, W) -> (B, H, W)."""
        centered = fn.pad(images - self.mean.to(images), (self.reach,) * 3 + (0,), "replicate")
        return fn.conv2d(centered, self.kernels.to(images)).square().sum(1) / 2
