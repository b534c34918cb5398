"""The objective of synthesis as a loss, for the jobs that people give to a VGG Gram loss."""

import copy

import torch
from torch import Tensor

from texmgrf.model import TextureModel, require_model
from texmgrf.ops.geometry import Wraps
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.moments.filter_outputs import suits_kernel
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.support.errors import InputError
from texmgrf.support.modes import plain_modes, without_autocast
from texmgrf.tasks.replaying import Replays
from texmgrf.tasks.solver_arguments import solver_images
from texmgrf.tasks.unrounded import Unrounded

_OCTAVE_WEIGHTS = (2, 1.5, 0.6, 0.2)  # from the finest
_SPECTRUM_WEIGHT = 4
_MOST_SHIFT = 0.6  # of the brightness, in deviations; beyond it, the moments lead descent back
_SHIFTED_SHARE = 0.8  # with all of it, descent would be slow to find the brightness
# The default recipe's 256 filters in each second layer would take half of the time.
_SECOND_FILTERS = 176
_COARSE_SECOND_FILTERS = 64
_BORDER = 2  # pixels that few filters see, and in which descent would hide a missing tone
_ALL_BUT_SIGN = 2**31 - 1
_FLOOR = 1e-12  # keeps the root's gradient finite


class TextureLoss(Unrounded):
    """How far images are from a texture, as a differentiable loss that needs no network.

    It measures what `synthesize` matches: the moments of the model's learned filters at each
    octave, the histogram of tones, and the spectrum. Descent on it turns noise into the texture.
    The module has no parameters, and holds a copy of those statistics. See docs/torch.md.

    The moments are taken at nearly the texture's own brightness, so that a real piece in another
    light pays mainly for its tones.

    A coarser octave counts once it has 40x40 pixels, and an octave's second layer once it has
    100x100, since fewer pixels cannot have the source's moments.

    Args:
        model: A model with filter moments, such as one of the recipe "default".
        tileable: True, "x" or "y" to take the images as wrapping around, so that a seam counts
            as an error. Otherwise opposite edges have nothing to do with each other.

    Example:
        >>> import torch, texmgrf
        >>> gravel = texmgrf.load_texture("gravel")
        >>> quick = texmgrf.load_recipe("default", "selectors=[]", "parts.layout=false")
        >>> loss = texmgrf.TextureLoss(texmgrf.fit(gravel[:, :96, :96], quick))
        >>> unseen = gravel[:, -64:, -64:]
        >>> losses = loss(torch.stack([unseen, torch.rand(1, 64, 64)]))
        >>> losses.shape, bool(losses[0] < losses[1])
        (torch.Size([2]), True)
    """

    mean: Tensor

    def __init__(self, model: TextureModel, tileable: bool | str = False) -> None:
        super().__init__()
        moments = require_model(model).able_to(Moments, "TextureLoss")
        self._wraps = Wraps.of(tileable)
        self._replays = Replays()
        with plain_modes():
            octaves = [
                layer.with_second_cut_to(_COARSE_SECOND_FILTERS if octave else _SECOND_FILTERS)
                for octave, layer in enumerate(moments.octaves)
            ]
            self._moments = copy.deepcopy(Moments(octaves, moments.tones, moments.steps))
            self._gaussian = copy.deepcopy(model.require(GaussianField))
            self.register_buffer("mean", model.mean.clone())

    def forward(self, batch: Tensor) -> Tensor:
        """Compute each image's loss, which does not depend on the others in the batch.

        Args:
            batch: (B, C, H, W) floats of any size, on any device, with the model's channels and on
                the scale 0 to 1. Values beyond it are not refused, but cost more. One (C, H, W)
                image gives a scalar.

        Returns:
            (B,) losses from 0 up, in float32 or float64, and differentiable in the images.
        """
        images = solver_images(batch, len(self.mean))
        if not len(images):
            return images.sum((1, 2, 3))
        if not images[0].numel():
            raise InputError(f"batch is {tuple(batch.shape)}; give images of at least one pixel.")
        with without_autocast(images.device):
            if suits_kernel(images):
                losses = torch.stack([self._of_image(image) for image in images])
            else:
                losses = self._replays(self, torch.vmap(self._of_image), images)
        return losses.reshape(batch.shape[:-3])

    def _of_image(self, image: Tensor) -> Tensor:
        relit = image + self._shift_of(image)
        moment_errors = self._moments.errors(relit[None], 0, _OCTAVE_WEIGHTS, self._wraps)
        spectrum_error = self._gaussian.spectrum_error(image, self._wraps)
        total = sum(moment_errors, self._tone_error(image) + _SPECTRUM_WEIGHT * spectrum_error)
        # Without the root, the gradient would fade long before the picture is done.
        return (total + _FLOOR).sqrt()

    def _shift_of(self, image: Tensor) -> Tensor:
        """The gray that brings an image most of the way to the texture's brightness.

        Light drifts across any photograph, and moves the moments more than losing all shapes does.
        """
        lacking = self.mean.to(image).mean() - image.mean()
        deviation = (self._gaussian.variances.sum().to(image) / len(image)).sqrt()
        limit = _MOST_SHIFT * deviation
        return _SHIFTED_SHARE * limit * (lacking / limit).tanh()

    def _tone_error(self, image: Tensor) -> Tensor:
        """The squared error of the sorted colors along each axis, as a share of the variance."""
        for axis, is_periodic in enumerate(self._wraps, 1):
            if not is_periodic and image.shape[axis] > 2 * _BORDER:
                image = image.narrow(axis, _BORDER, image.shape[axis] - 2 * _BORDER)
        colors = image.flatten(1)
        axes = self._gaussian.axes.to(image)

        found = _sorted(axes @ colors)
        wanted = self._moments.tones_by_rank(colors.shape[1]).to(image)
        total = (found - wanted).square().mean(1).sum()
        if len(axes) < len(colors):  # along the other directions, the texture has only its mean
            centered = colors - self.mean.to(image)[:, None]
            total = total + (centered - axes.T @ (axes @ centered)).square().mean(1).sum()
        return total / self._gaussian.variances.sum().to(image)


def _sorted(rows: Tensor) -> Tensor:
    """Sort each row of (K, N) floats. On the CPU, torch sorts integers eight times as fast."""
    if not suits_kernel(rows):
        return rows.sort(1).values
    bits = rows.detach().view(torch.int32)
    keys = bits.where(bits >= 0, bits ^ _ALL_BUT_SIGN)  # negative floats count the other way
    order = torch.stack([row.argsort(stable=True) for row in keys])
    return rows.gather(1, order)
