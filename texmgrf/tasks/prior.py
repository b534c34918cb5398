"""A model as a differentiable energy of continuous images, to use as a prior or as a loss."""

import hashlib
import warnings
from typing import Any

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import EnergySource
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.support.errors import InputError, instance, real_number
from texmgrf.support.modes import is_under_transform, plain_modes, widened, without_autocast
from texmgrf.tasks.proximal import BregmanDistance, BregmanPotential, Distance, proximal_descent
from texmgrf.tasks.replaying import Replays
from texmgrf.tasks.solver_arguments import per_image, solver_images
from texmgrf.tasks.unrounded import Unrounded

_PDCP_WEIGHT_WARNING = (
    "lamb is not 1. If it comes from deepinv's PDCP(g_first=True), that solver takes the energy of "
    "the image divided by lambda_reg: give it lambda_reg=1, and weigh the data term instead."
)


class TexturePrior(Unrounded):
    """A texture's Gibbs energy of continuous images, which is to be minimized at weight 1.

    With the part `patch_prior`, as of the recipes "restoration" and "default", the cliques are
    small patches under a mixture of Gaussians, and far pairs under the Gaussian field. A real piece
    has less energy than a flat, blurred or noisy one. For any other model it is the nested field's
    energy, interpolated between the levels, and blended with that of a Gaussian field.

    Images are floats with the model's channels, on the scale 0 to 1. Their values are not checked,
    since an optimizer may stray. Each method also takes one (C, H, W) image, and its result then
    has no dimension B. The work is in float32 or float64, whatever autocast says.

    The module has no parameters. It is a deepinv prior as it stands; see docs/torch.md.

    Args:
        model: A model with a field, best of the recipe "restoration".
        softness: At 0, and on images made of the quantizer's levels, the prior is the nested
            field's energy. Up to 1, it scales the share of the other terms. In the field, it is
            the width of the ramps that stand for a pattern's comparison and for a filter's bins.

    Attributes:
        explicit_prior: True, which tells deepinv's solvers that the energy can be evaluated.

    Example:
        >>> import texmgrf
        >>> weave = texmgrf.load_texture("weave")[:, :48, :48]
        >>> quick = texmgrf.load_recipe("restoration", "selectors=[neighbors]", "recipe.steps=2")
        >>> prior = texmgrf.TexturePrior(texmgrf.fit(weave, quick))
        >>> batch = weave.repeat(2, 1, 1, 1).requires_grad_()
        >>> energies = prior(batch)
        >>> energies.sum().backward()
        >>> energies.shape, batch.grad.shape
        (torch.Size([2]), torch.Size([2, 1, 48, 48]))
    """

    explicit_prior = True
    structure: Tensor  # a hash of the features, offsets and blend, which a state_dict must match

    def __init__(self, model: TextureModel, *, softness: float = 1.0) -> None:
        super().__init__()
        source = instance("model", model, TextureModel).able_to(EnergySource, "TexturePrior")
        is_half_precision = widened(model.mean) is not model.mean
        if is_half_precision:
            require_model(model)  # which refuses it, since its tables have been rounded
        self.softness = real_number("softness", softness, 0)
        self.channels = model.channels
        with plain_modes():
            self._energy = source.energy(model, self.softness)
            description = repr(self._energy.structure())
            self._digest = list(hashlib.sha256(description.encode()).digest())
            structure = model.mean.new_tensor(self._digest, dtype=torch.uint8)
            self.register_buffer("structure", structure)
        # What a user's own code does at each call, a graph would do only once.
        features = [part for part in self._energy.modules() if isinstance(part, Feature)]
        is_fixed = isinstance(source, Fields) and all(x.has_fixed_bins() for x in features)
        self._replays = Replays() if is_fixed else None
        self.eval()

    def forward(
        self, batch: Tensor, sigma_denoiser: object = None, *, reduce: object = None
    ) -> Tensor:
        """Compute the energy of each image, summed over its pixels.

        Args:
            batch: (B, C, H, W) images.
            sigma_denoiser: Ignored. deepinv's solvers pass it to every prior.
            reduce: Ignored, likewise.

        Returns:
            (B,) energies, differentiable in the images.
        """
        if self._replays is None:
            return self._summed(batch)
        images = solver_images(batch, self.channels)
        return self._replays(self, self._summed, images).reshape(batch.shape[:-3])

    def _summed(self, batch: Tensor) -> Tensor:
        return self.energy_map(batch).sum((-2, -1))

    def fn(self, batch: Tensor, sigma_denoiser: object = None) -> Tensor:
        """Compute the energy of each image. This is deepinv's name for `forward`.

        Args:
            batch: (B, C, H, W) images.
            sigma_denoiser: Ignored. deepinv's solvers pass it to every prior.

        Returns:
            (B,) energies, differentiable in the images.
        """
        return self(batch)

    def grad(self, batch: Tensor, sigma_denoiser: object = None) -> Tensor:
        """Compute the gradient of each image's energy, even under `no_grad` or inference mode.

        Args:
            batch: (B, C, H, W) images.
            sigma_denoiser: Ignored. deepinv's solvers pass it to every prior.

        Returns:
            The (B, C, H, W) gradient, which is itself differentiable if the batch is.
        """
        if is_under_transform() or (batch.requires_grad and torch.is_grad_enabled()):
            return torch.func.grad(lambda images: self(images).sum())(batch)
        with torch.inference_mode(False):
            _, gradient = self._energies_and_gradient(batch.clone())
            return gradient

    def prox(
        self, batch: Tensor, sigma_denoiser: object = None, *, gamma: float | Tensor = 1.0
    ) -> Tensor:
        """Find the images z that minimize `|z - batch|^2 / 2 + gamma * energy(z)`.

        The energy is not convex, so the minimum is a local one. It is the best point of a short
        descent from the batch, and so never costs more than the batch itself.

        Args:
            batch: (B, C, H, W) images.
            sigma_denoiser: Ignored. deepinv's solvers pass it to every prior.
            gamma: The energy's weight, from 0 up: one number, or a (B,) tensor.

        Returns:
            The images z, with the shape and type of `batch`. No gradient flows through them.
        """
        with plain_modes():
            start = solver_images(batch, self.channels).detach().clone()
            gammas = per_image("gamma", gamma, start)
            best = proximal_descent(self._energies_and_gradient, Distance(start), gammas)
            return best.reshape(batch.shape).to(batch.dtype)

    def prox_conjugate(
        self,
        batch: Tensor,
        sigma_denoiser: object = None,
        *,
        gamma: float | Tensor = 1.0,
        lamb: float | Tensor = 1.0,
    ) -> Tensor:
        """Take the dual step of a primal-dual solver, such as deepinv's `PDCP(g_first=True)`.

        It is `batch - gamma * prox(batch / gamma, gamma=lamb / gamma)`. For a convex energy, that
        is the proximal operator of the conjugate of `lamb * energy`, by Moreau's identity.

        Give `PDCP` a `stepsize` of about the noise's variance, the inverse as `stepsize_dual`, and
        `lambda_reg=1`. It multiplies `gamma` by any other weight, so that the energy is taken of
        the image divided by that weight. Weigh the data term instead.

        Args:
            batch: (B, C, H, W) dual variables.
            sigma_denoiser: Ignored. deepinv's solvers pass it to every prior.
            gamma: The dual step, above 0: one number, or a (B,) tensor.
            lamb: The energy's weight, from 0 up: one number, or a (B,) tensor.

        Returns:
            The new dual variables, with the shape and type of `batch`. No gradient flows through
            them.

        Warns:
            UserWarning: If `lamb` is not 1, for the reason above. The result is still as defined.
        """
        with plain_modes():
            duals = solver_images(batch, self.channels).detach()
            gammas = per_image("gamma", gamma, duals)
            if not gammas.all():
                raise InputError(f"gamma is {gamma!r}; a dual step must be above 0.")
            weights = per_image("lamb", lamb, duals)
            if (weights != 1).any():
                warnings.warn(_PDCP_WEIGHT_WARNING, stacklevel=2)
            steps = gammas[:, None, None, None]
            result = duals - steps * self.prox(duals / steps, gamma=weights / gammas)
            return result.reshape(batch.shape).to(batch.dtype)

    def bregman_prox(
        self,
        batch: Tensor,
        bregman_potential: BregmanPotential,
        sigma_denoiser: object = None,
        *,
        gamma: float | Tensor = 1.0,
    ) -> Tensor:
        """Find the images z that minimize `bregman_potential.div(z, batch) + gamma * energy(z)`.

        This is the step of deepinv's `PMD`. As in `prox`, the minimum is a local one, and never
        costs more than the batch itself. It lies within the potential's domain.

        Args:
            batch: (B, C, H, W) images, at which the potential is finite.
            bregman_potential: A convex function with the methods `grad(x)` and `div(x, y)`, such
                as deepinv's `BregmanL2()`, `BurgEntropy()` or `NegEntropy()`.
            sigma_denoiser: Ignored. deepinv's solvers pass it to every prior.
            gamma: The energy's weight, from 0 up: one number, or a (B,) tensor.

        Returns:
            The images z, with the shape and type of `batch`. No gradient flows through them.

        Raises:
            InputError: If the batch is outside the potential's domain, as 0 is for an entropy.
        """
        with plain_modes():
            start = solver_images(batch, self.channels).detach().clone()
            gammas = per_image("gamma", gamma, start)
            distance = BregmanDistance(start, bregman_potential)
            best = proximal_descent(self._energies_and_gradient, distance, gammas)
            return best.reshape(batch.shape).to(batch.dtype)

    def _energies_and_gradient(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        with torch.enable_grad(), without_autocast(batch.device):
            batch = batch.detach().requires_grad_()
            energies = self(batch)
            [gradient] = torch.autograd.grad(energies.sum(), batch)
            return energies.detach(), gradient

    def energy_map(self, batch: Tensor) -> Tensor:
        """Compute the energy at each pixel. A clique's energy lies at its origin.

        Args:
            batch: (B, C, H, W) images.

        Returns:
            (B, H, W) energies, differentiable in the images.
        """
        images = solver_images(batch, self.channels)
        with without_autocast(images.device):
            return self._energy(images).reshape(*batch.shape[:-3], *batch.shape[-2:])

    def histogram_loss(self, batch: Tensor) -> Tensor:
        """Compute each image's mean chi-square distance to the model's target histograms.

        These are the histograms that the field was fitted to. The distance measures an image that
        is nearly right, or keeps it so. It does not make the texture from noise, since noise can
        have the same histograms: for that, as in training a generator, use `texmgrf.TextureLoss`.

        Args:
            batch: (B, C, H, W) images.

        Returns:
            (B,) distances, differentiable in the images.

        Raises:
            InputError: If the model's energy is not that of a nested field.
        """
        images = solver_images(batch, self.channels)
        with without_autocast(images.device):
            return self._energy.histogram_loss(images).reshape(batch.shape[:-3])

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Refuse the tables of another field."""
        found = state.get(f"{prefix}structure")
        if found is not None and found.tolist() != self._digest:
            raise InputError(
                "This state_dict is of a prior with other features or offsets, or another blend. "
                "Make the prior from that one's model, kept with texmgrf.save."
            )
        super()._load_from_state_dict(state, prefix, *rest)
