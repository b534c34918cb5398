"""One field over quantized pixels, and sampling it near an image."""

from collections.abc import Sequence

from torch import Tensor

from texmgrf.features.base import require_state
from texmgrf.field import MGRF
from texmgrf.images.quantizers import Quantizer
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.gibbs import start_chains
from texmgrf.support.errors import instance, shaped, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored


class Layer(Stored):
    """A field over quantized pixels, with the (total bins,) frequencies that it should show.

    `piece` is small (N, h, w) states cut from the source, kept where synthesis grows from a seed.
    """

    def __init__(
        self, quantizer: Quantizer, field: MGRF, targets: Tensor, piece: Tensor | None = None
    ) -> None:
        super().__init__()
        self.quantizer = instance("quantizer", quantizer, Quantizer)
        self.field = instance("field", field, MGRF)
        whole_number("The field's levels", field.levels, quantizer.levels, quantizer.levels)
        self.targets = shaped("targets", targets, sum(field.sizes)).float()
        if piece is not None:
            instance("piece", piece, Tensor)  # older files have one, (h, w)
            require_state(
                piece[None] if piece.ndim == 2 else shaped("piece", piece, None, None, None),
                field.levels,
            )
        self.piece = piece


def chains_near(
    layer: Layer,
    images: Tensor,
    variance: float | None,
    free: Tensor | None,
    random: Random,
    periodic: bool = False,
) -> Chains:
    """Chains that start at the (B, C, H, W) images and, given a variance, are drawn toward them."""
    chains = start_chains(
        layer.field.features, layer.quantizer.nearest(images), random.seed(), periodic
    )
    chains.free_sites(free)
    if variance is not None:
        chains.add_external(layer.quantizer.misfit(images) / (2 * variance))
    return chains


def combined(parts: Sequence[Tensor], mean: Tensor) -> Tensor:
    """The layers' (..., C, H, W) images as one. Each of them includes the (C,) mean color."""
    return sum(parts[1:], parts[0]) - (len(parts) - 1) * mean[:, None, None]
