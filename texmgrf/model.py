"""The learned model of one texture."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from texmgrf.errors import InputError, instance, one_of, shaped, whole_number
from texmgrf.features.base import require_state
from texmgrf.field import MGRF
from texmgrf.images.quantizers import Quantizer
from texmgrf.sampling.annealing import Annealing
from texmgrf.statistics.gaussian import GaussianField
from texmgrf.statistics.patches import PatchMixture
from texmgrf.storable import Storable


@dataclass(frozen=True)
class Synthesis(Storable):
    """How a model's fields are sampled: the annealing, its first image, and the borders."""

    annealing: Annealing
    start: str = "noise"
    periodic: bool = False

    def __post_init__(self) -> None:
        instance("annealing", self.annealing, Annealing)
        instance("recipe.periodic", self.periodic, bool)
        one_of("recipe.synthesis_start", self.start, ("noise", "seed"))


class Layer(nn.Module, Storable):
    """A field over quantized pixels, with the (total bins,) frequencies that it should show.

    `piece` is a small (h, w) state cut from the source, kept where synthesis grows from a seed.
    """

    targets: Tensor
    piece: Tensor | None

    def __init__(
        self, quantizer: Quantizer, field: MGRF, targets: Tensor, piece: Tensor | None = None
    ) -> None:
        super().__init__()
        self.quantizer = instance("quantizer", quantizer, Quantizer)
        self.field = instance("field", field, MGRF)
        whole_number("The field's levels", field.levels, quantizer.levels, quantizer.levels)
        self.register_buffer("targets", shaped("targets", targets, sum(field.sizes)).float())
        if piece is not None:
            require_state(shaped("piece", piece, None, None)[None], field.levels)
        self.register_buffer("piece", piece)


class TextureModel(nn.Module, Storable):
    """What `fit` learns. `field` is its MGRF, and `quantizer` maps images to the field's levels."""

    layers: Sequence[Layer]
    mean: Tensor

    def __init__(
        self,
        recipe: str,
        mean: Tensor,
        layers: Sequence[Layer],
        synthesis: Synthesis,
        gaussian: GaussianField,
        patches: PatchMixture | None = None,
    ) -> None:
        super().__init__()
        self.recipe = instance("recipe", recipe, str)
        self.register_buffer("mean", shaped("mean", mean, None).float())
        self.channels = len(mean)
        if self.channels not in (1, 3):
            raise InputError(f"The model has {self.channels} channels; give 1 or 3.")
        whole_number("The number of layers", len(layers), 1, 16)
        for layer in layers:
            shaped("centers", instance("A layer", layer, Layer).quantizer.centers, None, len(mean))
        self.layers = nn.ModuleList(layers)  # type: ignore[assignment]
        self.synthesis = instance("synthesis", synthesis, Synthesis)
        self.gaussian = instance("gaussian", gaussian, GaussianField)
        shaped("gaussian.axes", gaussian.axes, None, self.channels)
        self.patches = None if patches is None else instance("patches", patches, PatchMixture)
        if patches is not None:
            whole_number("The patches' channels", patches.channels, self.channels, self.channels)

    @property
    def field(self) -> MGRF:
        return self.layers[0].field

    @property
    def quantizer(self) -> Quantizer:
        return self.layers[0].quantizer

    @property
    def device(self) -> torch.device:
        return self.mean.device

    def _combined(self, parts: Sequence[Tensor]) -> Tensor:
        """The layers' (..., C, H, W) images as one. Each of them includes the mean color."""
        return sum(parts[1:], parts[0]) - (len(parts) - 1) * self.mean[:, None, None]

    def _feature_rows(self) -> list[tuple[str, ...]]:
        """A header, then one row a feature."""
        rows: list[tuple[str, ...]] = [("layer", "family", "bins", "strength", "clique")]
        for index, layer in enumerate(self.layers):
            field = layer.field
            tables = field._flat_potentials().split(field.sizes)
            for feature, table, target in zip(
                field.features, tables, layer.targets.split(field.sizes), strict=True
            ):
                # The deviation of a clique's potential in the texture.
                strength = (target @ (table - target @ table).square()).sqrt()
                family, size = type(feature).__name__, str(feature.bins)
                rows.append((str(index), family, size, f"{strength:.3f}", feature._description()))
        return rows

    def __repr__(self) -> str:
        rows = self._feature_rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        kind = "gray" if self.channels == 1 else "color"
        title = f"TextureModel: recipe {self.recipe}, {kind}, {len(rows) - 1} features"
        return "\n".join([title, *table])
