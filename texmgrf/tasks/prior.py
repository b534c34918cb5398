"""A model as a differentiable energy of continuous images."""

from typing import Any

from torch import Tensor, nn

from texmgrf.model import TextureModel
from texmgrf.support.errors import InputError, instance, real_number


class TexturePrior(nn.Module):
    """The energy of a model's field, interpolated between its levels. It has no parameters.

    `softness` is the width, in levels, of the ramp that stands for a pattern's comparison, and
    (up to 1) in bins of that between a filter's bins; it also tempers faint color components.
    At 0, and on images made of the quantizer's levels, the prior is the field's energy.
    """

    def __init__(self, model: TextureModel, *, softness: float = 1.0) -> None:
        super().__init__()
        part = instance("model", model, TextureModel).able_to("energy", "TexturePrior")
        self.softness, self.channels = real_number("softness", softness, 0), model.channels
        self._energy = part.energy(model, self.softness)
        self.eval()

    def forward(self, batch: Tensor, sigma_denoiser: Any = None, *, reduce: Any = None) -> Tensor:
        """(B, C, H, W) -> (B,) energies, summed over pixels; a scalar for one (C, H, W) image.

        The other arguments, which deepinv's solvers pass to a prior, have no effect.
        """
        return self.energy_map(batch).sum((-2, -1))

    def energy_map(self, batch: Tensor) -> Tensor:
        """(B, C, H, W) -> (B, H, W), with each clique's energy at its origin."""
        return self._energy(self._images(batch)).reshape(*batch.shape[:-3], *batch.shape[-2:])

    def histogram_loss(self, batch: Tensor) -> Tensor:
        """(B, C, H, W) -> (B,) mean chi-square distances to the model's target histograms.

        Unlike the energy, which a too regular image lowers, it is least for the texture itself.
        """
        return self._energy.histogram_loss(self._images(batch)).reshape(batch.shape[:-3])

    def _images(self, batch: Tensor) -> Tensor:
        is_float = isinstance(batch, Tensor) and batch.is_floating_point()
        if not is_float or batch.ndim not in (3, 4) or batch.shape[-3] != self.channels:
            found = (
                f"{batch.dtype} {tuple(batch.shape)}" if isinstance(batch, Tensor) else type(batch)
            )
            raise InputError(f"batch is {found}; give floats of shape (B, {self.channels}, H, W).")
        return batch if batch.ndim == 4 else batch[None]
