"""One field over quantized pixels, and sampling it near an image."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from torch import Tensor

from texmgrf.features.base import require_state
from texmgrf.field import MGRF
from texmgrf.images.quantizers import Quantizer
from texmgrf.learning.history import Lesson
from texmgrf.learning.nesting import Nested, nest, require_round
from texmgrf.parts.base import Example, Model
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


@runtime_checkable
class FieldSampler(Protocol):
    """A synthesizer that can say which field it samples, for the report."""

    @abstractmethod
    def sampled_layer(self, model: Model) -> Layer | None:
        """That field, if there is one; of several, the first."""


def nested_on(lesson: Lesson, example: Example, random: Random) -> Nested:
    """The last round of the lesson's nesting. Each round goes into the fit's history."""
    history, bar = example.history, example.bar
    index = history.begin_layer(lesson)
    for nested in nest(lesson.data, lesson.nesting, random.fork(), history.latest(index)):
        history.record(index, nested)
        bar.set_postfix_str(f"{len(nested.field.features)} features", False)
        bar.update()
    return require_round(history.latest(index))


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


def feature_rows(layers: Sequence[Layer]) -> list[tuple[str, ...]]:
    """A header, then one row a feature."""
    rows: list[tuple[str, ...]] = [("layer", "family", "bins", "strength", "clique")]
    for index, layer in enumerate(layers):
        field = layer.field
        tables = field.flat_potentials().split(field.sizes), layer.targets.split(field.sizes)
        for feature, table, target in zip(field.features, *tables, strict=True):
            # The deviation of a clique's potential in the texture.
            strength = (target @ (table - target @ table).square()).sqrt()
            family, size = type(feature).__name__, str(feature.bins)
            rows.append((str(index), family, size, f"{strength:.3f}", feature.clique_label()))
    return rows


def feature_table(layers: Sequence[Layer]) -> str:
    """Their number, and then those rows as aligned text."""
    rows = feature_rows(layers)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([f"{len(rows) - 1} features", *lines])
