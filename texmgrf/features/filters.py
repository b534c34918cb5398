"""Histograms of a linear filter's response, which are the features of the FRAME model."""

from collections.abc import Iterator, Sequence

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn
from torch.nn import functional as fn
from torch.nn.utils.parametrize import type_before_parametrizations

from texmgrf.features.base import Feature, interpolation, ramp
from texmgrf.features.forms import Form, Linear
from texmgrf.support import limits
from texmgrf.support.errors import InputError, real_number, tensor_of_shape, whole_number
from texmgrf.support.modes import is_under_transform, widened

# A response exactly on a bin edge belongs to the upper bin, however its sum was rounded.
_TIE = 1e-6
_LEAST_CONVOLVED_TAPS = 16  # with fewer, a soft response is a sum of shifted views
_LEAST_SPAN = 1e-9  # as a share of the kernel's whole range
_NEGLIGIBLE_WEIGHT = 1e-36  # changes no bin, and stands for zero, which a fixed kernel cannot be


class FilterResponse(Feature):
    """The histogram of a linear filter's response, in bins of equal width.

    The response is the correlation of x / (Q - 1), which lies in [0, 1], with the kernel.

    A kernel that is an `nn.Parameter`, or that requires a gradient, is trainable. The filter then
    keeps that very tensor, has all its taps in the clique, and always bins by its present values.
    The span stays as it was made. Any other kernel is copied, and stays fixed.

    Args:
        levels: The number of levels, Q.
        kernel: The (h, w) weights, as a tensor, an array or nested lists, of up to 65 a side and
            not all zero. The clique's origin is at (h // 2, w // 2). A trainable kernel may
            start at zero, if a span is given.
        bins: The number of bins, at least 2.
        span: The (low, high) responses that the bins cover. The first and the last bin also take
            what lies beyond. By default it is the whole range that the kernel can give.
        name: What reports call the filter.

    Example:
        >>> import torch
        >>> from texmgrf.features import FilterResponse
        >>> curvature = FilterResponse(8, [[1, -2, 1]], bins=5)
        >>> curvature.span
        (-2.0, 2.0)
        >>> curvature(torch.tensor([[[0, 1, 2, 3]]])).tolist()
        [[0.0, 0.0, 1.0, 0.0, 0.0]]
        >>> kernel = torch.nn.Parameter(torch.tensor([[1.0, -2.0, 1.0]]))
        >>> FilterResponse(8, kernel, bins=5).kernel is kernel
        True
    """

    _is_trainable = False

    def __init__(
        self,
        levels: int,
        kernel: Tensor | ArrayLike,
        bins: int = 15,
        span: tuple[float, float] | None = None,
        *,
        name: str = "filter",
    ) -> None:
        values = _as_kernel(kernel)
        trainable_kernel = kernel if isinstance(kernel, Tensor) and _can_train(kernel) else None
        if not values.any() and (trainable_kernel is None or span is None):
            raise InputError("kernel is all zeros; give at least one nonzero weight.")
        taps = _taps(values if trainable_kernel is None else torch.ones_like(values))
        origin_y, origin_x = taps[0]
        offsets = [(y - origin_y, x - origin_x) for y, x in taps[1:]]
        super().__init__(levels, offsets, whole_number("bins", bins, 2, limits.TABLE_BINS))
        self.kernel = values if trainable_kernel is None else trainable_kernel
        self.span = _as_span(span, values)
        self.name = str(name)
        self._copied_kernels: dict[tuple[torch.dtype, torch.device], Tensor] = {}
        low, high = self.span
        bins_per_unit = self.bins / (high - low)
        self._bins_per_level = bins_per_unit / (self.levels - 1)
        self._linear = Linear(self._weights_of(values), bias=_TIE - low * bins_per_unit)

    def __setattr__(self, name: str, value: Tensor | nn.Module | object) -> None:
        """Follow a trainable kernel from when it is given, also in place of a fixed one."""
        if name == "kernel" and isinstance(value, Tensor) and _can_train(value):
            self._require_whole_clique(value)
            self._is_trainable = True
        super().__setattr__(name, value)  # type: ignore[arg-type]

    def _require_whole_clique(self, kernel: Tensor) -> None:
        top, bottom, left, right = self.margins
        shape = (top + bottom + 1, left + right + 1)
        if kernel.shape != shape:
            raise InputError(
                f"kernel has shape {tuple(kernel.shape)}; give one of shape {shape}, "
                "or make a new FilterResponse."
            )
        if kernel.numel() != len(self.sites):
            raise InputError(
                "This filter's clique lacks the taps that were zero, so its kernel cannot be "
                "trained; make a new FilterResponse of the parameter."
            )

    def _tap_places(self) -> list[int]:
        """Where each site's weight is in the flattened kernel."""
        top, _, left, right = self.margins
        width = left + right + 1
        return [(top + dy) * width + left + dx for dy, dx in self.sites]

    def _weights_of(self, values: Tensor) -> tuple[float, ...]:
        """Each site's weight in bins per level, from the float64 values of a kernel."""
        scaled_values = (values * self._bins_per_level).flatten().tolist()
        return tuple(scaled_values[place] for place in self._tap_places())

    def _present_form(self) -> Linear:
        """The form of the kernel as it is now.

        A trainable one is read at every call, since torch keeps no record of edits to its `data`.
        """
        if not self._is_trainable:
            return self._linear
        self._require_whole_clique(self.kernel)
        values = self.kernel.detach().cpu().double()
        low, high = self.span
        if not _LEAST_SPAN * float(values.abs().sum()) <= high - low:
            raise InputError(
                f"The kernel of {self.name!r} holds NaN, infinity or weights far beyond its span; "
                "its training has diverged, so lower the learning rate."
            )
        weights = self._weights_of(values)
        if weights != self._linear.weights:
            self._linear = Linear(weights, self._linear.bias)
        return self._linear

    def trained_weights(self) -> Tensor | None:
        """The (sites,) weights in bins per level, if a gradient is to reach the kernel by them."""
        is_wanted = self.kernel.requires_grad and torch.is_grad_enabled()
        if not is_wanted or self._is_redefined_since(FilterResponse):
            return None
        return widened(self.kernel).flatten()[self._tap_places()] * self._bins_per_level

    def is_trainable(self) -> bool:
        return self._is_trainable

    def has_fixed_bins(self) -> bool:
        return self.is_built_in() and not self._is_trainable

    def frozen_copy(self) -> Feature:
        self._present_form()  # which refuses a kernel that has diverged
        # Constraining a kernel with torch's `parametrize` gives its filter a class of its own.
        if type_before_parametrizations(self) is not FilterResponse:
            return super().frozen_copy()
        kernel = _as_kernel(self.kernel)
        if not kernel.any():
            kernel.fill_(_NEGLIGIBLE_WEIGHT)
        return FilterResponse(self.levels, kernel, self.bins, self.span, name=self.name)

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        fixed = self._present_form().fixed
        return (fixed.sums(pixels) >> fixed.shift).clamp(0, self.bins - 1).int()

    def extra_repr(self) -> str:
        return f"levels={self.levels}, name={self.name!r}, kernel={tuple(self.kernel.shape)}"

    def clique_label(self) -> str:
        height, width = self.kernel.shape
        return f"{self.name}, {height}x{width}"

    def engine_form(self) -> Form:
        return None if self._is_redefined_since(FilterResponse) else self._present_form()

    def clique_overlap(self) -> float:
        """The sum of the squared correlations between responses to white noise."""
        height, width = self.kernel.shape
        kernel = widened(self.kernel.detach())[None, None]
        covariances = fn.conv2d(kernel, kernel, padding=(height - 1, width - 1))
        return float((covariances / covariances.max()).square().sum())

    def ordered_shape(self) -> tuple[int, ...]:
        return (self.bins,)

    def _soft_bins(self, state: Tensor, softness: float) -> Iterator[tuple[Tensor, Tensor]]:
        if self._is_redefined_since(FilterResponse):
            yield from super()._soft_bins(state, softness)
            return
        positions = self._soft_positions(state)
        below, upper_share = interpolation(positions - 0.5, self.bins)  # between bins' centers
        upper_share = ramp(upper_share - 0.5, min(softness, 1))
        yield below, 1 - upper_share
        yield below + 1, upper_share

    def _kernel_in_bins(self, like: Tensor) -> Tensor:
        """The kernel in bins per level. A fixed one is copied to each GPU only once."""
        key = (like.dtype, like.device)
        if key in self._copied_kernels and not self._is_trainable:
            return self._copied_kernels[key]
        kernel = (widened(self.kernel) * self._bins_per_level).to(like.dtype).to(like.device)
        is_plain = not (torch.compiler.is_compiling() or kernel.is_inference())
        if like.is_cuda and is_plain and not self._is_trainable:
            self._copied_kernels[key] = kernel
        return kernel

    def _soft_positions(self, state: Tensor) -> Tensor:
        """The (B, h, w) responses to float levels, in bins from the low end of the span."""
        views = self.clique_views(state)
        has_cliques = views[0].numel() > 0
        if not is_under_transform():  # where a kernel's values may not be readable
            self._present_form()  # which refuses one that has diverged
        if has_cliques and (self._is_trainable or len(views) >= _LEAST_CONVOLVED_TAPS):
            kernel = self._kernel_in_bins(state)
            return fn.conv2d(state[:, None], kernel[None, None])[:, 0] + self._linear.bias
        positions = torch.full_like(views[0], self._linear.bias)
        for weight, view in zip(self._linear.weights, views, strict=True):
            positions = positions.add(view, alpha=weight)
        return positions


def _can_train(kernel: Tensor) -> bool:
    return isinstance(kernel, nn.Parameter) or kernel.requires_grad


def _taps(kernel: Tensor) -> list[tuple[int, int]]:
    """The (row, column) of each entry that is in the clique: the center, then in reading order."""
    height, width = kernel.shape
    center = (height // 2, width // 2)
    nonzero = {(y, x) for y, x in kernel.nonzero().tolist()}
    # Two corners stay in the clique even if zero, so that it is as large as the kernel.
    corners = {(0, 0), (height - 1, width - 1)}
    others = (nonzero | corners) - {center}
    return [center, *sorted(others)]


def _as_kernel(kernel: Tensor | ArrayLike) -> Tensor:
    """A checked float64 copy on the CPU."""
    try:
        kernel = kernel.detach().cpu() if isinstance(kernel, Tensor) else kernel
        kernel = torch.as_tensor(kernel, dtype=torch.float64, device="cpu").clone()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"kernel is {kernel!r}; give a 2-D array of numbers.") from None
    tensor_of_shape("kernel", kernel, None, None)
    whole_number("The kernel's longer side", max(kernel.shape), 1, limits.KERNEL_SIDE)
    return kernel


def _as_span(span: tuple[float, float] | None, kernel: Tensor) -> tuple[float, float]:
    if span is None:
        least_response = float(kernel.clamp(max=0).sum())
        greatest_response = float(kernel.clamp(min=0).sum())
        return least_response, greatest_response
    if not isinstance(span, Sequence) or len(span) != 2:
        raise InputError(f"span is {span!r}; give (low, high).")
    low, high = (real_number("span", end) for end in span)
    if high <= low or high - low < _LEAST_SPAN * float(kernel.abs().sum()):
        raise InputError(f"span is {span!r}; give (low, high) with low below high.")
    return low, high
