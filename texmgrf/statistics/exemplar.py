"""The nonparametric model: the source's pixels, and an order."""

from torch import Tensor, nn

from texmgrf.errors import shaped, whole_number
from texmgrf.storable import Storable

MOST_ORDER = 64


class Exemplar(nn.Module, Storable):
    """A (C, H, W) image, its (H, W) usable pixels, and the neighborhood's radius."""

    image: Tensor
    known: Tensor

    def __init__(self, image: Tensor, known: Tensor, order: int, passes: int) -> None:
        super().__init__()
        self.register_buffer("image", shaped("image", image, None, None, None).float())
        self.register_buffer("known", shaped("known", known, *image.shape[1:]).bool())
        self.order = whole_number("order", order, 1, MOST_ORDER)
        self.passes = whole_number("passes", passes, 1, 100)
