"""The base of the modules that live inside other people's models."""

from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor, nn

from texmgrf.support.modes import widened


class Unrounded(nn.Module):
    """Follows a move or a cast, but not a cast to half precision, which would round its tables."""

    def _apply(self, convert: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Torch also calls this when a module around this one is moved or cast."""

        def convert_unrounded(tensor: Tensor) -> Tensor:
            converted = convert(tensor)
            is_half_precision = widened(converted) is not converted
            return tensor.to(converted.device) if is_half_precision else converted

        with torch.inference_mode(False):
            return super()._apply(convert_unrounded, recurse)
