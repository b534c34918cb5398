"""What a part is, and what it learns from. docs/architecture.md lists what it may be asked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from torch import Tensor

from texmgrf.images.examples import Examples, Shot
from texmgrf.images.patches import pieces_of
from texmgrf.images.resampling import Wraps
from texmgrf.learning.history import History
from texmgrf.support.given_keys import GivenKeys
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

if TYPE_CHECKING:
    from texmgrf.model import TextureModel as Model
else:
    Model = Any

PARTS: dict[str, type["Part"]] = {}


@dataclass
class Example:
    """A (C, H, W) image and its (H, W) usable pixels. A part may narrow it for those after it.

    Of several examples, it is a window of each side by side, with unusable gaps between.
    """

    image: Tensor
    known: Tensor
    random: Random
    history: History
    bar: Any
    maps: dict[str, Tensor]  # (c, H, W) each, aligned with the image
    sources: Examples  # every image, whole, for a part that reads them one at a time
    windows: list[Shot]  # what `image` was put together from
    parts: dict[str, Any]  # those fitted so far, by name
    given_keys: GivenKeys  # for a notice about one that the part cannot follow

    @cached_property
    def octaves(self) -> list[tuple[Tensor, Tensor]]:
        return [(self.image, self.known)]

    @cached_property
    def pieces(self) -> list[tuple[Tensor, Tensor]]:
        """A bounded sample of each octave: (N, C, h, w) pieces, and their usable pixels."""
        return [pieces_of(*octave, self.random) for octave in self.octaves]


class Part(Stored):
    """A subclass has a `name`, a `fit`, and a method for each thing that it can do."""

    name: ClassVar[str]
    context = 40  # the pixels around a hole that `fill` is shown: the default reach of a pair
    # Takes an `Example`, then the part's settings as keywords; returns the part, or None.
    fit: ClassVar[Callable[..., "Part | None"]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        PARTS[cls.name] = cls

    def can(self, capability: str) -> bool:
        return hasattr(self, capability)

    def channel_counts(self) -> list[int]:
        """Of what it holds, so that a model can refuse parts that disagree."""
        return []


class Stage(NamedTuple):
    """The (C, h, w) picture after one step of a synthesis, at that step's octave."""

    name: str
    image: Tensor


class Filling(NamedTuple):
    """The arguments of `inpaint` that say how to fill."""

    estimate: str
    start: str
    sweeps: int
    random: Random
    wraps: Wraps = Wraps(False, False)  # only for a part that can `mend`
