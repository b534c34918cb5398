"""Bringing an image to a texture's brightness, contrast and focus, differentiably.

Those drift across any photograph, and move the moments of filters more than the loss of all shapes
does. `TextureLoss` therefore measures the moments without them, and charges for them apart.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.ops.geometry import TORUS, Wraps
from texmgrf.parts.statistics.gaussian import GaussianField

_MOST_LOG_GAIN = 0.5  # a band that is further off is a fault of the texture, and the moments see it
_POWER_FLOOR = 1e-3  # of a band's in the texture, so that a flat image has a gain
_PROBE_SIZE = (8, 8)
_MOST_LAGS = (2, 2)  # of the covariance, on which the bands' powers depend


class Exposure(nn.Module):
    """Corrects an image's mean color, and the power of its finest detail and of the rest.

    Args:
        gaussian: The texture's Gaussian field.
        mean: Its (C,) mean color.

    Attributes:
        mean: The mean color, as (C, 1, 1).
        powers: The (2,) mean squares of those two bands in the texture, summed over the channels.
    """

    mean: Tensor
    powers: Tensor

    def __init__(self, gaussian: GaussianField, mean: Tensor) -> None:
        super().__init__()
        impulse = mean.new_zeros(1, *_PROBE_SIZE)
        impulse[0, 0, 0] = 1
        responses = torch.fft.rfft2(_bands(impulse, TORUS)[:, 0]).abs().square()
        spectrum = gaussian.spectrum(_PROBE_SIZE, _MOST_LAGS).sum(0)
        powers = torch.fft.irfft2(responses * spectrum, _PROBE_SIZE)[:, 0, 0]
        self.register_buffer("mean", mean[:, None, None].clone())
        self.register_buffer("powers", powers.clamp(min=_POWER_FLOOR**2 * gaussian.variance))

    def forward(self, image: Tensor, wraps: Wraps) -> tuple[Tensor, Tensor]:
        """Return a (C, H, W) image as corrected, and the (2,) logarithms of the gains it lacked."""
        bands = _bands(image - image.mean((1, 2), keepdim=True), wraps)
        shares = bands.square().mean((2, 3)).sum(1) / self.powers.to(image)
        log_gains = (shares + _POWER_FLOOR).log() / -2
        gains = (_MOST_LOG_GAIN * (log_gains / _MOST_LOG_GAIN).tanh()).exp()
        corrected = (gains[:, None, None, None] * bands).sum(0) + self.mean.to(image)
        return corrected, log_gains


def _bands(image: Tensor, wraps: Wraps) -> Tensor:
    """Split a (C, H, W) image into its (2, C, H, W) finest detail and the rest."""
    down, across = ("circular" if is_periodic else "replicate" for is_periodic in wraps)
    rows = fn.pad(image, (0, 0, 1, 1), down)
    smooth = (rows[:, :-2] + 2 * image + rows[:, 2:]) / 4
    columns = fn.pad(smooth, (1, 1, 0, 0), across)
    smooth = (columns[..., :-2] + 2 * smooth + columns[..., 2:]) / 4
    return torch.stack([image - smooth, smooth])
