"""Checking the operator of an inverse problem, and finding its adjoint."""

from collections.abc import Callable

import torch
from torch import Tensor

from texmgrf.parts.statistics.posterior import Measurements
from texmgrf.support.errors import InputError
from texmgrf.support.modes import widened
from texmgrf.support.randomness import Random

Operator = Callable[[Tensor], Tensor]

_TOLERANCE = 0.02  # of a linear operator's rounding, which in TF32 or half precision is large
_MOST_ADJOINT_ERROR = 0.1  # a fast projector and its back-projector match only roughly
_MIXING = (0.7, -1.3)  # weights of two images; of either sign, so that a rectifier shows


def measurements_of(
    measured: Tensor, operator: Operator, sigma: float, image_shape: tuple[int, ...], like: Tensor
) -> Measurements:
    """Check an inverse problem, and bring it to rows of real numbers, as floats `like` these.

    The operator still gets its images on the device and in the precision of `measured`.
    """
    if not isinstance(measured, Tensor) or not (
        measured.is_floating_point() or measured.is_complex()
    ):
        raise InputError(f"measured is a {type(measured).__name__}; give a tensor of floats.")
    if not measured.ndim or not measured.numel() or not measured.isfinite().all():
        raise InputError("measured is empty, or holds NaN or infinity; give a finite batch.")
    if not callable(operator):
        raise InputError(f"operator is a {type(operator).__name__}; give a function of images.")
    # Called as they are, deepinv's physics would add their noise.
    linear_part: Operator = getattr(operator, "A", operator)
    dtype = widened(measured.real).dtype
    shape = (len(measured), *image_shape)

    def measure(images: Tensor) -> Tensor:
        return _as_rows(linear_part(images.to(measured.device, dtype))).to(like)

    _require_shape(linear_part, torch.zeros(shape, dtype=dtype, device=measured.device), measured)
    probes = Random(0, like.device).uniform(2, *shape)
    _require_linear(measure, *probes)
    spread = _adjoint_of(measure, probes[0])

    # In the units of an image, any scale of the operator rounds alike.
    zero_mean = probes[0] - probes[1]
    gain = float(measure(zero_mean).norm() / zero_mean.norm())
    if not gain:
        raise InputError("operator gives zero for every image, so nothing is measured.")
    return Measurements(
        values=_as_rows(measured.detach()).to(like) / gain,
        sigma=sigma / gain,
        measure=lambda images: measure(images) / gain,
        spread=lambda rows: spread(rows) / gain,
    )


def _as_rows(values: Tensor) -> Tensor:
    real = torch.view_as_real(values.resolve_conj()) if values.is_complex() else values
    return real.reshape(len(real), -1)


def _require_shape(operator: Operator, images: Tensor, measured: Tensor) -> None:
    shape = tuple(images.shape)
    try:
        found = operator(images)
    except (RuntimeError, IndexError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"operator fails on images of shape {shape} ({reason}). Check size, the model's "
            "channels, and that the first axis of measured is the batch."
        ) from error
    if not isinstance(found, Tensor):
        raise InputError(f"operator returns a {type(found).__name__}; make it return one tensor.")
    if found.shape != measured.shape or found.is_complex() != measured.is_complex():
        raise InputError(
            f"operator turns images of shape {shape} into {found.dtype} {tuple(found.shape)}, but "
            f"measured is {measured.dtype} {tuple(measured.shape)}. Check size and the model's "
            "channels."
        )


def _require_linear(measure: Operator, first: Tensor, second: Tensor) -> None:
    of_mixture = measure(_MIXING[0] * first + _MIXING[1] * second)
    mixture = _MIXING[0] * measure(first) + _MIXING[1] * measure(second)
    is_additive = (of_mixture - mixture).norm() <= _TOLERANCE * mixture.norm()
    if not is_additive or measure(torch.zeros_like(first)).any():
        raise InputError(
            "operator is not linear. Take any offset or noise out of it, and for a nonlinear "
            "problem, descend on TexturePrior."
        )


def _adjoint_of(measure: Operator, probe: Tensor) -> Operator:
    """A linear map has one derivative everywhere, so one recorded graph serves every call."""
    not_differentiable = InputError("operator is not differentiable; write it in torch operations.")
    with torch.enable_grad():
        images = probe.clone().requires_grad_()
        try:
            rows = measure(images)
        except RuntimeError as error:  # it has taken the same images without a gradient
            raise not_differentiable from error
    if not rows.requires_grad:
        raise not_differentiable

    def spread(values: Tensor) -> Tensor:
        [gradient] = torch.autograd.grad(
            rows, images, values, retain_graph=True, materialize_grads=True
        )
        return gradient

    power = rows.detach().square().sum()
    if ((spread(rows.detach()) * probe).sum() - power).abs() > _MOST_ADJOINT_ERROR * power:
        raise not_differentiable
    return spread
