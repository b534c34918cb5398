"""A layer is one field with its quantizer. This module nests, samples and describes layers."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from torch import Tensor

from texmgrf.features.base import require_state
from texmgrf.field import MGRF
from texmgrf.learning.history import Lesson
from texmgrf.learning.nesting import Nested, nest, require_round
from texmgrf.parts.base import Example, Model
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.start import start_chains
from texmgrf.support.errors import instance, tensor_of_shape, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored


class Layer(Stored):
    """A field over quantized pixels, with the histograms that its samples should show.

    Attributes:
        quantizer: Turns images into the field's levels, and back.
        field: The field, which has as many levels.
        targets: The (total bins,) frequencies of all its features, end to end.
        piece: Small (N, h, w) states, if synthesis grows from a seed. One may be (h, w).
    """

    def __init__(
        self, quantizer: Quantizer, field: MGRF, targets: Tensor, piece: Tensor | None = None
    ) -> None:
        super().__init__()
        self.quantizer = instance("quantizer", quantizer, Quantizer)
        self.field = instance("field", field, MGRF)
        whole_number("The field's levels", field.levels, quantizer.levels, quantizer.levels)
        self.targets = tensor_of_shape("targets", targets, sum(field.sizes)).float()
        if piece is not None:
            seeds = piece[None] if instance("piece", piece, Tensor).ndim == 2 else piece
            require_state(tensor_of_shape("piece", seeds, None, None, None), field.levels)
        self.piece = piece


@runtime_checkable
class FieldSampler(Protocol):
    """A synthesizer that can say which field it samples, for the report."""

    @abstractmethod
    def sampled_layer(self, model: Model) -> Layer | None:
        """Return the layer that is sampled, if there is one. Of several, return the first."""


def run_nesting(lesson: Lesson, example: Example, random: Random) -> Nested:
    """Run the lesson's nesting, and return its last round.

    Each round goes into the fit's history, and advances its bar. Nesting resumes after the rounds
    that the history already holds.
    """
    history = example.history
    index = history.begin_layer(lesson)
    for nested in nest(lesson.data, lesson.nesting, random.fork(), history.latest(index)):
        history.record(index, nested)
        example.bar.set_postfix_str(f"{len(nested.field.features)} features", refresh=False)
        example.bar.update()
    return require_round(history.latest(index))


def chains_near(
    layer: Layer,
    images: Tensor,
    variance: float | None,
    free: Tensor | None,
    random: Random,
    periodic: bool = False,
    update: str = "gibbs",
) -> Chains:
    """Start one chain of the layer's field at each image.

    Args:
        layer: The field and its quantizer.
        images: (B, C, H, W). The chains start at their nearest levels.
        variance: That of a Gaussian pull toward the images, or None for no pull.
        free: The (H, W) mask of the sites that may change, or None for all.
        random: Gives the chains their seed.
        periodic: Whether cliques wrap around the borders.
        update: The update that the chains are to run.
    """
    state = layer.quantizer.nearest(images)
    chains = start_chains(layer.field.features, state, random.seed(), periodic, update=update)
    chains.free_sites(free)
    if variance is not None:
        chains.add_external(layer.quantizer.misfit(images) / (2 * variance))
    return chains


def combined(images: Sequence[Tensor], mean: Tensor) -> Tensor:
    """Add up the layers' (..., C, H, W) images. Each includes the (C,) mean, which counts once."""
    return sum(images[1:], images[0]) - (len(images) - 1) * mean[:, None, None]


def feature_rows(layers: Sequence[Layer]) -> list[tuple[str, ...]]:
    """Describe the layers' features as a table: a header, and then one row for each."""
    rows: list[tuple[str, ...]] = [("layer", "family", "bins", "strength", "clique")]
    for index, layer in enumerate(layers):
        field = layer.field
        tables = field.flat_potentials().split(field.sizes)
        targets = layer.targets.split(field.sizes)
        for feature, table, target in zip(field.features, tables, targets, strict=True):
            family = type(feature).__name__
            strength = f"{_strength(table, target):.3f}"
            rows.append((str(index), family, str(feature.bins), strength, feature.clique_label()))
    return rows


def _strength(potentials: Tensor, frequencies: Tensor) -> Tensor:
    """The deviation of a clique's potential in the texture."""
    mean = frequencies @ potentials
    return (frequencies @ (potentials - mean).square()).sqrt()


def feature_table(layers: Sequence[Layer]) -> str:
    """Return the number of the layers' features, and then `feature_rows` as aligned text."""
    rows = feature_rows(layers)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([f"{len(rows) - 1} features", *lines])
