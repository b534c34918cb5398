"""Histograms of a linear filter's response, which are the features of the FRAME model."""

from collections.abc import Iterator, Sequence

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature, interpolation, ramp
from texmgrf.features.forms import Form, Linear
from texmgrf.support import limits
from texmgrf.support.errors import InputError, real_number, shaped, whole_number

# A response exactly on a bin edge belongs to the upper bin, however its sum was rounded.
_TIE = 1e-6
_LEAST_CONVOLVED_TAPS = 16  # with fewer, a soft response is a sum of shifted views
_LEAST_SPAN = 1e-9  # as a share of the kernel's whole range


class FilterResponse(Feature):
    """The histogram of a linear filter's response, in bins of equal width.

    The response is the correlation of x / (Q - 1), which lies in [0, 1], with the kernel.

    Args:
        levels: The number of levels, Q.
        kernel: The (h, w) weights, as a tensor, an array or nested lists, of up to 65 a side and
            not all zero. The clique's origin is at (h // 2, w // 2).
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
    """

    def __init__(
        self,
        levels: int,
        kernel: Tensor | ArrayLike,
        bins: int = 15,
        span: tuple[float, float] | None = None,
        *,
        name: str = "filter",
    ) -> None:
        kernel = _as_kernel(kernel)
        taps = _taps(kernel)
        origin_y, origin_x = taps[0]
        offsets = [(y - origin_y, x - origin_x) for y, x in taps[1:]]
        super().__init__(levels, offsets, whole_number("bins", bins, 2, limits.TABLE_BINS))
        self.kernel = kernel
        self.span = _as_span(span, kernel)
        self.name = str(name)
        low, high = self.span
        bins_per_unit = self.bins / (high - low)
        self._bins_per_level = bins_per_unit / (self.levels - 1)
        scaled_kernel = (kernel * self._bins_per_level).tolist()
        weights = tuple(scaled_kernel[y][x] for y, x in taps)
        self._linear = Linear(weights, bias=_TIE - low * bins_per_unit)

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        fixed = self._linear.fixed
        return (fixed.sums(pixels) >> fixed.shift).clamp(0, self.bins - 1).int()

    def extra_repr(self) -> str:
        return f"levels={self.levels}, name={self.name!r}, kernel={tuple(self.kernel.shape)}"

    def clique_label(self) -> str:
        height, width = self.kernel.shape
        return f"{self.name}, {height}x{width}"

    def engine_form(self) -> Form:
        return None if self._is_redefined_since(FilterResponse) else self._linear

    def clique_overlap(self) -> float:
        """The sum of the squared correlations between responses to white noise."""
        height, width = self.kernel.shape
        kernel = self.kernel[None, None]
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

    def _soft_positions(self, state: Tensor) -> Tensor:
        """The (B, h, w) responses to float levels, in bins from the low end of the span."""
        views = self.clique_views(state)
        has_cliques = views[0].numel() > 0
        if len(views) >= _LEAST_CONVOLVED_TAPS and has_cliques:
            kernel = (self.kernel * self._bins_per_level).to(state.dtype).to(state.device)
            return fn.conv2d(state[:, None], kernel[None, None])[:, 0] + self._linear.bias
        positions = torch.full_like(views[0], self._linear.bias)
        for weight, view in zip(self._linear.weights, views, strict=True):
            positions = positions.add(view, alpha=weight)
        return positions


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
        least_response = float(kernel.clamp(max=0).sum())
        greatest_response = float(kernel.clamp(min=0).sum())
        return least_response, greatest_response
    if not isinstance(span, Sequence) or len(span) != 2:
        raise InputError(f"span is {span!r}; give (low, high).")
    low, high = (real_number("span", end) for end in span)
    if high - low < _LEAST_SPAN * float(kernel.abs().sum()):
        raise InputError(f"span is {span!r}; give (low, high) with low below high.")
    return low, high
