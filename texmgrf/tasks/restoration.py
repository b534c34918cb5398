"""Recovering images of a learned texture from any linear measurements of them."""

import torch
from torch import Tensor

from texmgrf.model import TextureModel, require_model
from texmgrf.ops.geometry import Size
from texmgrf.parts.capabilities import Denoiser
from texmgrf.parts.pipelines.restoring import LEVELS, Restoring
from texmgrf.parts.statistics.mixture import MixtureOverPatches
from texmgrf.support import limits
from texmgrf.support.errors import pair, pixel_count, real_number, whole_number
from texmgrf.support.modes import plain_modes, widened
from texmgrf.support.progress import progress_bar
from texmgrf.support.randomness import Random
from texmgrf.support.settings import unwrapped
from texmgrf.tasks.operators import Operator, measurements_of

_LEAST_SIDE = 9  # of a patch


@plain_modes()
def restore(
    measured: Tensor,
    operator: Operator,
    model: TextureModel,
    sigma: float,
    size: Size,
    seed: int = 0,
    *,
    samples: int | None = None,
    progress: bool = False,
) -> Tensor:
    """Recover images of the model's texture from noisy linear measurements.

    That covers enlarging, deblurring, compressed sensing, tomography and holes. Nothing needs
    tuning: the steps follow from how much the measurements leave unknown. With the identity for
    an operator, this is `denoise`.

    Args:
        measured: What the operator gave for the unknown images, plus noise. Its first axis is the
            batch. It may be complex, and on any device.
        operator: A linear, differentiable function from (B, C, H, W) images with the model's
            channels to a tensor like `measured`, such as a lambda or one of deepinv's physics. It
            is always called with the whole batch, so each image may have an operator of its own.
        model: A model of the texture, of the recipe "restoration", with the scale and the exposure
            of the unknown images.
        sigma: The deviation of the white noise, in the units of `measured`. Of complex numbers, it
            is that of each part.
        size: The unknown images' (height, width).
        seed: Fixes the random draws.
        samples: How many images to draw from each posterior, in place of its mean. Each takes
            about as long as the mean. Their spread is the uncertainty of each pixel.
        progress: Whether to print a progress bar.

    Returns:
        The (B, C, H, W) posterior means or, with `samples`, (B, samples, C, H, W) draws. They are
        on the device of `measured`, are not clipped to [0, 1], and carry no gradient.

    Raises:
        InputError: If the operator is not linear or not differentiable, if it does not turn images
            of that size into the shape of `measured`, or if the model has no patch mixture.

    Example:
        >>> import torch
        >>> import texmgrf
        >>> weave = texmgrf.load_texture("weave")
        >>> quick = texmgrf.load_recipe("restoration", "selectors=[]", "calibration=none")
        >>> model = texmgrf.fit(weave[:, :48, :48], quick)
        >>> halve = torch.nn.AvgPool2d(2)
        >>> small = halve(weave[None, :, -32:, -32:])
        >>> texmgrf.restore(small, halve, model, sigma=0.01, size=(32, 32)).shape
        torch.Size([1, 1, 32, 32])
    """
    require_model(model).able_to(MixtureOverPatches, "restore")
    denoiser = model.able_to(Denoiser, "restore")
    size = pair("size", unwrapped(size), "(height, width)", _LEAST_SIDE, limits.SYNTHESIS_SIDE)
    pixel_count("size", *size, limits.SYNTHESIS_PIXELS)
    sigma = real_number("sigma", sigma, 0)
    count = 1 if samples is None else whole_number("samples", samples, 1)
    random = Random(seed, model.device)
    given = measurements_of(measured, operator, sigma, (model.channels, *size), like=model.mean)

    with progress_bar(progress, "restoring", count * LEVELS) as bar:
        restoring = Restoring(model, denoiser, given, size, random)
        if samples is None:
            result = restoring.mean(bar)
        else:
            result = torch.stack([restoring.sample(bar) for _ in range(count)], 1)
    return result.to(measured.device, widened(measured.real).dtype)
