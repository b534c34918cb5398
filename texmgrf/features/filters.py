"""Histograms of a linear filter's response."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature, Form, Linear, neighbors, ramp
from texmgrf.support import limits
from texmgrf.support.errors import InputError, real_number, shaped, whole_number

# A response exactly on a bin edge belongs to the upper bin, however its sum was rounded.
_TIE = 1e-6


class FilterResponse(Feature):
    """The correlation of x / (Q - 1) with `kernel`, in `bins` equal bins over `span`.

    The origin is at (h // 2, w // 2). The end bins take what lies beyond the span, which by
    default is the kernel's whole range.
    """

    def __init__(
        self,
        levels: int,
        kernel: Any,
        bins: int = 15,
        span: tuple[float, float] | None = None,
        *,
        name: str = "filter",
    ) -> None:
        kernel = _as_kernel(kernel)
        height, width = kernel.shape
        center = (height // 2, width // 2)
        # Two corners stay in the clique even if zero, so that it is as large as the kernel.
        taps = {(0, 0), (height - 1, width - 1), *map(tuple, kernel.nonzero().tolist())}
        order = [center, *sorted(taps - {center})]
        offsets = [(y - center[0], x - center[1]) for y, x in order[1:]]
        super().__init__(levels, offsets, whole_number("bins", bins, 2, limits.TABLE_BINS))
        self.kernel, self.span, self.name = kernel, _as_span(span, kernel), str(name)
        per_unit = self.bins / (self.span[1] - self.span[0])
        self._gain = per_unit / (self.levels - 1)
        values = (kernel * self._gain).tolist()
        self._linear = Linear(tuple(values[y][x] for y, x in order), _TIE - self.span[0] * per_unit)

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        fixed = self._linear.fixed
        return (fixed.sums(pixels) >> fixed.shift).clamp(0, self.bins - 1).int()

    def extra_repr(self) -> str:
        return f"levels={self.levels}, name={self.name!r}, kernel={tuple(self.kernel.shape)}"

    def clique_label(self) -> str:
        return f"{self.name}, {self.kernel.shape[0]}x{self.kernel.shape[1]}"

    def engine_form(self) -> Form:
        return None if self._is_redefined_since(FilterResponse) else self._linear

    def clique_overlap(self) -> float:
        """The sum of the squared correlations between responses to white noise."""
        kernel, (height, width) = self.kernel[None, None], self.kernel.shape
        covariances = fn.conv2d(kernel, kernel, padding=(height - 1, width - 1))
        return float((covariances / covariances.max()).square().sum())

    def ordered_shape(self) -> tuple[int, ...]:
        return (self.bins,)

    def _soft_bins(self, state: Tensor, softness: float) -> Iterator[tuple[Tensor, Tensor]]:
        if self._is_redefined_since(FilterResponse):
            yield from super()._soft_bins(state, softness)
            return
        views = self.clique_views(state)
        if len(views) < 16 or not views[0].numel():
            positions = torch.full_like(views[0], self._linear.bias)
            for weight, view in zip(self._linear.weights, views, strict=True):
                positions = positions.add(view, alpha=weight)
        else:
            kernel = (self.kernel * self._gain).to(state.dtype).to(state.device)
            positions = fn.conv2d(state[:, None], kernel[None, None])[:, 0] + self._linear.bias
        below, share = neighbors(positions - 0.5, self.bins)
        share = ramp(share - 0.5, min(softness, 1))
        yield below, 1 - share
        yield below + 1, share


def _as_kernel(kernel: Any) -> Tensor:
    try:
        kernel = kernel.cpu() if isinstance(kernel, Tensor) else kernel
        kernel = torch.as_tensor(kernel, dtype=torch.float64, device="cpu").detach().clone()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"kernel is {kernel!r}; give a 2-D array of numbers.") from None
    shaped("kernel", kernel, None, None)
    whole_number("The kernel's longer side", max(kernel.shape), 1, limits.KERNEL_SIDE)
    if not kernel.any():
        raise InputError("kernel is all zeros; give at least one nonzero weight.")
    return kernel


def _as_span(span: tuple[float, float] | None, kernel: Tensor) -> tuple[float, float]:
    if span is None:
        return float(kernel.clamp(max=0).sum()), float(kernel.clamp(min=0).sum())
    if not isinstance(span, Sequence) or len(span) != 2:
        raise InputError(f"span is {span!r}; give (low, high).")
    low, high = (real_number("span", end) for end in span)
    if high - low < 1e-9 * float(kernel.abs().sum()):
        raise InputError(f"span is {span!r}; give (low, high) with low below high.")
    return low, high
