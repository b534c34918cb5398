"""The settings of coarse-to-fine synthesis."""

from dataclasses import dataclass

from torch import Tensor

from texmgrf.errors import InputError, instance, real_number, whole_number

_COARSEST_SIDE = 64


@dataclass(frozen=True)
class Multiscale:
    """See docs/configuration.md. A count of zero switches its stage off."""

    most_octaves: int = 6
    even_lighting: bool = True
    tessellation: bool = True
    textons: int = 1024
    texton_steps: int = 12
    field_slack: float = 0.5
    filters: int = 64
    second_filters: int = 128
    refinement_steps: int = 80

    def __post_init__(self) -> None:
        whole_number("multiscale.most_octaves", self.most_octaves, 1, 8)
        instance("multiscale.even_lighting", self.even_lighting, bool)
        instance("multiscale.tessellation", self.tessellation, bool)
        whole_number("multiscale.textons", self.textons, 0, 2**14)
        whole_number("multiscale.texton_steps", self.texton_steps, 0, 1000)
        real_number("multiscale.field_slack", self.field_slack, 0, 1e6)
        whole_number("multiscale.filters", self.filters, 2, 512)
        if whole_number("multiscale.second_filters", self.second_filters, 0, 512) == 1:
            raise InputError("multiscale.second_filters is 1; give 0 for none, or at least 2.")
        whole_number("multiscale.refinement_steps", self.refinement_steps, 0, 10_000)

    def octaves(self, known: Tensor) -> int:
        """As many as leave enough of the (H, W) usable pixels at the coarsest."""
        side = min(*known.shape, int(known.sum() ** 0.5) * 5 // 4)
        return max(min((side // _COARSEST_SIDE).bit_length(), self.most_octaves), 1)
