"""The learned model of one texture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from texmgrf.errors import InputError, instance, one_of, optional, real_number, shaped, whole_number
from texmgrf.features.base import require_state
from texmgrf.field import MGRF
from texmgrf.images.quantizers import Quantizer
from texmgrf.sampling.annealing import Annealing
from texmgrf.statistics.exemplar import Exemplar
from texmgrf.statistics.gaussian import GaussianField
from texmgrf.statistics.inspection import Inspection
from texmgrf.statistics.patches import PatchMixture
from texmgrf.statistics.refinement import Refinement
from texmgrf.statistics.tessellation import Tessellation
from texmgrf.statistics.textons import Textons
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
        one_of("recipe.synthesis_start", self.start, ("noise", "spot_noise", "seed"))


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


class Pyramid(nn.Module, Storable):
    """For coarse-to-fine synthesis: fields from the second octave up, textons from the first."""

    layers: Sequence[Layer]
    textons: Sequence[Textons]

    def __init__(
        self,
        layers: Sequence[Layer],
        textons: Sequence[Textons],
        tessellation: Tessellation | None,
        refinement: Refinement | None,
        texton_steps: int,
        field_slack: float,
        refinement_steps: int,
    ) -> None:
        super().__init__()
        self.layers = _modules("layers", layers, Layer)
        self.textons = _modules("textons", textons, Textons)
        self.tessellation = optional("tessellation", tessellation, Tessellation)
        self.refinement = optional("refinement", refinement, Refinement)
        self.texton_steps = whole_number("texton_steps", texton_steps, 0, 1000)
        self.field_slack = real_number("field_slack", field_slack, 0, 1e6)
        self.refinement_steps = whole_number("refinement_steps", refinement_steps, 0, 10_000)

    def channel_counts(self) -> list[int]:
        return [
            *(layer.quantizer.centers.shape[1] for layer in self.layers),
            *(textons.patches.shape[1] for textons in self.textons),
            *([len(self.tessellation.cell)] if self.tessellation else []),
            *(o.filters.shape[1] for o in (self.refinement.octaves if self.refinement else [])),
        ]


def _modules(name: str, parts: Sequence[Any], kind: type[nn.Module]) -> Any:
    whole_number(f"The number of {name}", len(parts), 0, 16)
    return nn.ModuleList(instance(f"One of the {name}", part, kind) for part in parts)


class TextureModel(nn.Module, Storable):
    """What `fit` learns. `field` is its MGRF, and `quantizer` maps images to the field's levels."""

    layers: Sequence[Layer]
    mean: Tensor

    def __init__(
        self,
        recipe: str,
        mean: Tensor,
        layers: Sequence[Layer],
        synthesis: Synthesis | None,
        gaussian: GaussianField,
        patches: PatchMixture | None = None,
        pyramid: Pyramid | None = None,
        inspection: Inspection | None = None,
        exemplar: Exemplar | None = None,
    ) -> None:
        super().__init__()
        self.recipe = instance("recipe", recipe, str)
        self.register_buffer("mean", shaped("mean", mean, None).float())
        self.channels = len(mean)
        self.layers = _modules("layers", layers, Layer)
        self.synthesis = optional("synthesis", synthesis, Synthesis)
        self.gaussian = instance("gaussian", gaussian, GaussianField)
        self.patches = optional("patches", patches, PatchMixture)
        self.pyramid = optional("pyramid", pyramid, Pyramid)
        self.exemplar = optional("exemplar", exemplar, Exemplar)
        self.inspection = optional("inspection", inspection, Inspection)
        self._require_parts_to_agree()

    def _require_parts_to_agree(self) -> None:
        counts = {self.channels, self.gaussian.axes.shape[1]}
        counts |= {layer.quantizer.centers.shape[1] for layer in self.layers}
        counts |= {self.patches.channels} if self.patches else set()
        counts |= set(self.pyramid.channel_counts() if self.pyramid else [])
        counts |= {len(self.exemplar.image)} if self.exemplar else set()
        counts |= {self.inspection.normality.mixture.channels} if self.inspection else set()
        if counts not in ({1}, {3}):
            raise InputError(f"The model's parts have {sorted(counts)} channels; give all 1 or 3.")
        if self.exemplar is None:
            whole_number("The number of layers", len(self.layers), 1, self.channels)
            instance("synthesis", self.synthesis, Synthesis)
        if self.pyramid and self.pyramid.refinement:
            shaped("tones", self.pyramid.refinement.tones, len(self.gaussian.axes), None)

    @property
    def field(self) -> MGRF:
        return self._first_layer().field

    @property
    def quantizer(self) -> Quantizer:
        return self._first_layer().quantizer

    @property
    def device(self) -> torch.device:
        return self.mean.device

    def _first_layer(self) -> Layer:
        if not self.layers:
            raise InputError("A nonparametric model has no field; fit one with recipe='default'.")
        return self.layers[0]

    def _all_layers(self) -> list[Layer]:
        return [*self.layers, *(self.pyramid.layers if self.pyramid else [])]

    def _combined(self, parts: Sequence[Tensor]) -> Tensor:
        """The layers' (..., C, H, W) images as one. Each of them includes the mean color."""
        return sum(parts[1:], parts[0]) - (len(parts) - 1) * self.mean[:, None, None]

    def _feature_rows(self) -> list[tuple[str, ...]]:
        """A header, then one row a feature."""
        rows: list[tuple[str, ...]] = [("layer", "family", "bins", "strength", "clique")]
        for index, layer in enumerate(self._all_layers()):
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
        title = f"TextureModel: recipe {self.recipe}, {'gray' if self.channels == 1 else 'color'}"
        if self.exemplar is not None:
            height, width = self.exemplar.known.shape
            return f"{title}, order {self.exemplar.order}, {height}x{width} source pixels"
        rows = self._feature_rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([f"{title}, {len(rows) - 1} features", *table])
