"""`Multiscale`, which holds the flat keys of coarse-to-fine synthesis."""

from dataclasses import dataclass

from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.parts.pipelines.coarse_to_fine import CoarseToFine
from texmgrf.parts.pipelines.octaves import Octaves
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.parts.statistics.textons import TextonOctaves
from texmgrf.recipes.flat_keys import part_values


@dataclass(frozen=True)
class Multiscale:
    """Turns on the parts of coarse-to-fine synthesis in a `Recipe`, with these settings.

    Attributes:
        most_octaves: The most octaves to learn. A small image has fewer.
        even_lighting: Whether to divide the image by a clear trend of its light first.
        tessellation: Whether a near-regular texture starts from its measured lattice.
        textons: The most textons of an octave, or 0 for none.
        texton_steps: The rounds of arranging them.
        field_slack: How far a field of gray levels may move the picture, as a share of the
            texture's variance. At 0, no such field is sampled.
        filters: The learned filters of an octave, whose moments the refinement matches.
        second_filters: Those that read the first ones' pooled outputs, or 0 for none.
        refinement_steps: The evaluations of the final descent, or 0 for no refinement.
        every_octave: Whether each octave gets a field, or only the finest and the coarsest.
        coarse_steps: The evaluations at the second octave. Each coarser one takes twice as many.
        labels: The most texton labels of the layout field, or 0 for no such field.
        label_spacing: The pixels from one label to the next, or 0 to choose it for the texture.
        label_chain_size: The side of the layout field's samples while it is learned, in labels.
    """

    most_octaves: int = Octaves.Settings.most
    even_lighting: bool = Octaves.Settings.even_lighting
    tessellation: bool = True
    textons: int = TextonOctaves.Settings.most
    texton_steps: int = TextonOctaves.Settings.steps
    field_slack: float = CoarseToFine.Settings.field_slack
    filters: int = Moments.Settings.filters
    second_filters: int = Moments.Settings.second_filters
    refinement_steps: int = Moments.Settings.steps
    every_octave: bool = CoarseToFine.Settings.every_octave
    coarse_steps: int = Moments.Settings.coarse_steps
    labels: int = 0
    label_spacing: int = LayoutField.Settings.spacing
    label_chain_size: int = LayoutField.Settings.chain_size

    def __post_init__(self) -> None:
        part_values("multiscale", self)  # which checks each against its part's bounds
