"""A model as a differentiable energy of continuous images."""

import hashlib
import math
from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor, nn

from texmgrf.compat.old_names import rename_prior_state
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import EnergySource
from texmgrf.support.errors import InputError, instance, real_number
from texmgrf.support.modes import is_under_transform, plain_modes, widened, without_autocast
from texmgrf.tasks.hosting import per_image, solver_images

_PROX_STEPS = 60
_PROX_RATE = 0.25  # times the root of gamma, which is about how far the solution lies
_MOST_RATE = 0.05


class TexturePrior(nn.Module):
    """The energy of a model's field, interpolated between its levels. It has no parameters.

    `softness` is the width, in levels, of the ramp that stands for a pattern's comparison, and
    (up to 1) in bins of that between a filter's bins; it also tempers faint color components.
    At 0, and on images made of the quantizer's levels, the prior is the field's energy.
    It works in float32 or float64, whatever autocast says. It is a deepinv prior as it stands.
    """

    explicit_prior = True
    structure: Tensor

    def __init__(self, model: TextureModel, *, softness: float = 1.0) -> None:
        super().__init__()
        part = instance("model", model, TextureModel).able_to(EnergySource, "TexturePrior")
        if widened(model.mean) is not model.mean:
            require_model(model)  # which refuses it: its tables are rounded
        self.softness, self.channels = real_number("softness", softness, 0), model.channels
        with plain_modes():
            self._energy = part.energy(model, self.softness)
            structure = self._energy.structure()
            self._digest = list(hashlib.sha256(repr(structure).encode()).digest())
            self.register_buffer(
                "structure", model.mean.new_tensor(self._digest, dtype=torch.uint8)
            )
        self.eval()

    def forward(self, batch: Tensor, sigma_denoiser: Any = None, *, reduce: Any = None) -> Tensor:
        """(B, C, H, W) -> (B,) energies, summed over pixels; a scalar for one (C, H, W) image.

        The other arguments, which deepinv's solvers pass to a prior, have no effect.
        """
        return self.energy_map(batch).sum((-2, -1))

    def fn(self, batch: Tensor, sigma_denoiser: Any = None) -> Tensor:
        """deepinv's name for `forward`."""
        return self(batch)

    def grad(self, batch: Tensor, sigma_denoiser: Any = None) -> Tensor:
        """The energy's gradient, shaped like the batch; differentiable where the batch is."""
        if is_under_transform() or (batch.requires_grad and torch.is_grad_enabled()):
            return torch.func.grad(lambda x: self(x).sum())(batch)
        with torch.inference_mode(False):
            return self._with_gradient(batch.clone())[1]

    def prox(
        self, batch: Tensor, sigma_denoiser: Any = None, *, gamma: float | Tensor = 1.0
    ) -> Tensor:
        """The images that minimize `|z - batch|^2 / 2 + gamma * energy(z)`, locally.

        `gamma` is one number, or one for each image. No gradient flows through the result.
        """
        with plain_modes():
            start = self._images(batch).detach().clone()
            gammas = per_image("gamma", gamma, start)
            # The energy has kinks and steep walls, on which a fixed step would swing or crawl.
            reach = (_PROX_RATE * gammas.sqrt()).clamp(max=_MOST_RATE)[:, None, None, None]
            moves, best, least = torch.zeros_like(start), start, torch.full_like(gammas, math.inf)
            optimizer = torch.optim.Adam([moves], eps=1e-16)
            for step in range(_PROX_STEPS):
                shift = reach * moves
                energies, gradient = self._with_gradient(start + shift)
                costs = shift.square().sum((1, 2, 3)) / 2 + gammas * energies
                best = (start + shift).where((costs < least)[:, None, None, None], best)
                least, moves.grad = least.minimum(costs), shift + gammas.view_as(reach) * gradient
                optimizer.param_groups[0]["lr"] = 1 - step / _PROX_STEPS
                optimizer.step()
            return best.reshape(batch.shape).to(batch.dtype)

    def _with_gradient(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        with torch.enable_grad(), without_autocast(batch.device):
            energies = self(batch := batch.detach().requires_grad_())
            return energies.detach(), torch.autograd.grad(energies.sum(), batch)[0]

    def energy_map(self, batch: Tensor) -> Tensor:
        """(B, C, H, W) -> (B, H, W), with each clique's energy at its origin."""
        images = self._images(batch)
        with without_autocast(images.device):
            return self._energy(images).reshape(*batch.shape[:-3], *batch.shape[-2:])

    def histogram_loss(self, batch: Tensor) -> Tensor:
        """(B, C, H, W) -> (B,) mean chi-square distances to the model's target histograms.

        Unlike the energy, which a too regular image lowers, it is least for the texture itself.
        """
        images = self._images(batch)
        with without_autocast(images.device):
            return self._energy.histogram_loss(images).reshape(batch.shape[:-3])

    def _images(self, batch: Tensor) -> Tensor:
        return solver_images(batch, self.channels)

    def _apply(self, convert: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """A module around this one may be cast to half precision, which would round the tables."""

        def unrounded(tensor: Tensor) -> Tensor:
            converted = convert(tensor)
            return converted if widened(converted) is converted else tensor.to(converted.device)

        with torch.inference_mode(False):
            return super()._apply(unrounded, recurse)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        rename_prior_state(state, prefix, self.structure)
        found = state.get(f"{prefix}structure")
        if found is not None and found.tolist() != self._digest:
            raise InputError(
                "This state_dict is of a prior with other features or offsets. "
                "Make the prior from that one's model, kept with texmgrf.save."
            )
        super()._load_from_state_dict(state, prefix, *rest)
