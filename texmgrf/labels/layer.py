"""The field of one octave of one plane's slices, as it is stored and as it lies in a sample."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.features.cooccurrence import Marginal
from texmgrf.field import MGRF
from texmgrf.labels.legend import Legend
from texmgrf.labels.variation import DOUBLINGS, markov_variances
from texmgrf.parts.mgrf.layer import Layer
from texmgrf.support.errors import instance, real_number, tensor_of_shape, whole_number


class LabelLayer(Layer):
    """A layer over labels, whose first feature is their marginal.

    Attributes:
        quantizer: The labels.
        field: The nested field.
        targets: The (total bins,) frequencies of its features in the slices.
        borders: For each label, the share of all pairs of neighbors that are it and another.
        mirrored_targets: The frequencies in the slices when they are mirrored and transposed in
            every way, for an isotropic volume. It is None if each plane has slices of its own.
        variances: At the finest octave, the table of `measured_variances`.
        scan_targets: The frequencies in a scan that is coarsened along its depth too, for a volume.
    """

    def __init__(
        self,
        quantizer: Legend,
        field: MGRF,
        targets: Tensor,
        borders: Sequence[float],
        mirrored_targets: Tensor | None = None,
        variances: Tensor | None = None,
        scan_targets: Tensor | None = None,
    ) -> None:
        super().__init__(instance("quantizer", quantizer, Legend), field, targets)
        instance("The first feature of a field of labels", field.features[0], Marginal)
        whole_number("The number of borders", len(borders), field.levels, field.levels)
        self.borders = [real_number("borders", border, 0, 1) for border in borders]
        self.mirrored_targets = _floats("mirrored_targets", mirrored_targets, len(targets))
        self.variances = _floats("variances", variances, DOUBLINGS, DOUBLINGS, field.levels)
        self.scan_targets = _floats("scan_targets", scan_targets, len(targets))

    def with_scan_targets(self, scan_targets: Tensor) -> "LabelLayer":
        """The same layer, with those."""
        arguments = self.arguments()
        arguments["scan_targets"] = scan_targets
        return LabelLayer(**arguments)

    @property
    def fractions(self) -> Tensor:
        """The (Q,) share of each label in the slices."""
        return self.targets[: self.field.levels]

    def variance_table(self) -> Tensor:
        """The `variances` or, if none were measured, those that the borders suggest."""
        if self.variances is None:
            return markov_variances(self.fractions, self.borders)
        return self.variances


def _floats(name: str, values: Tensor | None, *shape: int) -> Tensor | None:
    return None if values is None else tensor_of_shape(name, values, *shape).float()


class Placed(NamedTuple):
    """Some of a layer's features on the planes of one direction, with what they start from."""

    layer: LabelLayer
    plane: str
    features: list[Feature]
    potentials: Tensor  # (total bins,)
    targets: Tensor  # (total bins,)
    borders: list[float]  # as a layer's, but for these targets

    @classmethod
    def of(cls, layer: LabelLayer, plane: str, mirrored: bool = False) -> Self:
        """A layer on a plane, with the slices' own targets, or with those of an isotropic one."""
        targets = layer.mirrored_targets if mirrored else layer.targets
        assert targets is not None
        field = layer.field
        potentials = field.flat_potentials()
        return cls(layer, plane, list(field.features), potentials, targets, layer.borders)

    @classmethod
    def of_scan(cls, layer: LabelLayer, plane: str) -> Self:
        """A layer on a plane of a volume, with its `scan_targets` if it has any."""
        placed = cls.of(layer, plane)
        return placed if layer.scan_targets is None else placed._replace(targets=layer.scan_targets)

    @property
    def fractions(self) -> Tensor:
        """The (Q,) share of each label, which is the target of the first feature."""
        return self.targets[: self.layer.field.levels]

    def with_fractions(self, fractions: Tensor) -> Self:
        """The same, with other (Q,) fractions."""
        return self._replace(targets=torch.cat([fractions, self.targets[len(fractions) :]]))

    def only(self, is_kept: Callable[[Feature], bool]) -> Self:
        """The same, without the features that are not kept."""
        verdicts = [is_kept(feature) for feature in self.features]
        sizes = [feature.bins for feature in self.features]

        def kept_tables(flat: Tensor) -> Tensor:
            return torch.cat(list(itertools.compress(flat.split(sizes), verdicts)))

        return self._replace(
            features=list(itertools.compress(self.features, verdicts)),
            potentials=kept_tables(self.potentials),
            targets=kept_tables(self.targets),
        )
