"""What a part of a model is, and the example that it learns from.

`capabilities.py` has the things that a part can do for a task.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

from torch import Tensor

from texmgrf.io.examples import ExampleImage, Examples
from texmgrf.learning.history import History
from texmgrf.ops.patches import pieces_of
from texmgrf.support.errors import InputError
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

AnyPart = TypeVar("AnyPart", bound="Part")

PARTS: dict[str, type["Part"]] = {}  # by the name that a recipe lists them under


class Part(Stored, metaclass=ABCMeta):
    """One ingredient of a model. It is saved as its constructor's arguments.

    A subclass has a `name` and a `fit`, and inherits a Protocol from `capabilities.py` for each
    thing that it can do.

    Attributes:
        name: Its key under `parts` in a recipe. No two parts may share one.
        needs: The parts that a recipe must list before it. That is checked before any work.
        Settings: A frozen dataclass of what a recipe may set, with the defaults and the bounds.
    """

    name: ClassVar[str]
    needs: ClassVar[Sequence[type["Part"]]] = ()

    @dataclass(frozen=True)
    class Settings:
        """A part has no settings, unless it defines this class anew."""

    def __init__(self) -> None:
        super().__init__()

    def __init_subclass__(cls, **options: Any) -> None:
        if not hasattr(cls, "name"):
            raise InputError(f"The part {cls.__name__} has no name; give it one, as name = 'mine'.")
        taken_by = PARTS.get(cls.name)
        if taken_by is not None and not _is_same_definition(taken_by, cls):
            raise InputError(
                f"{cls.__name__} and {taken_by.__name__} are both named {cls.name!r}; "
                f"give {cls.__name__} a name of its own."
            )
        super().__init_subclass__(**options)
        PARTS[cls.name] = cls

    @classmethod
    @abstractmethod
    def fit(cls, example: "Example", settings: Any) -> Self | None:
        """Learn the part, with an instance of its `Settings`. None leaves it out of the model."""

    def channel_counts(self) -> list[int]:
        """The channels of the images that it holds, so that a model can refuse a mixture."""
        return []


def _is_same_definition(first: type, second: type) -> bool:
    """A notebook's cell that is run again defines its class again."""
    return (first.__module__, first.__qualname__) == (second.__module__, second.__qualname__)


class HasParts:
    """Gives out its parts by their type."""

    parts: Sequence[Part]

    def find(self, kind: type[AnyPart]) -> AnyPart | None:
        """The last part of this class or of a subclass, if there is one."""
        for part in reversed(self.parts):
            if isinstance(part, kind):
                return part
        return None

    def require(self, kind: type[AnyPart]) -> AnyPart:
        """As `find`, but a missing part is an `InputError`."""
        part = self.find(kind)
        if part is None:
            raise InputError(f"This needs the part {kind.name!r}; list it in the recipe's parts.")
        return part


class Model(HasParts):
    """What a part sees of the model that it serves in.

    Attributes:
        mean: The texture's (C,) mean color.
        channels: C, which is 1 or 3.
    """

    mean: Tensor
    channels: int


def require_needs(kind: type[Part], earlier: Iterable[type[Part]]) -> None:
    """Refuse a kind of part, unless all that it needs are among the `earlier` kinds."""
    earlier = list(earlier)
    for need in kind.needs:
        if not any(issubclass(other, need) for other in earlier):
            raise InputError(
                f"The part {kind.name!r} needs the part {need.name!r}; list that before it in "
                "the recipe's parts."
            )


@dataclass(kw_only=True)
class Example(HasParts):
    """What the parts of one fit learn from. A part may narrow it for those after it.

    Attributes:
        image: The (C, H, W) example. Of several images, it is a window of each side by side,
            with unusable gaps between them.
        known: Its (H, W) usable pixels.
        maps: A material's other images by name, each (c, H, W) and aligned with `image`.
        sources: Every image, whole, for a part that reads them one at a time.
        windows: What `image` was put together from.
        random: The fit's random numbers.
        history: Where a part that nests a field records each round.
        bar: The progress bar. A slow part adds its steps to the total, and then counts them.
        parts: Those that are fitted so far.
        lattice_octaves: If a layout field has found the texture to lie on a lattice, the number of
            octaves whose detail is left to the parts after it.
    """

    image: Tensor
    known: Tensor
    maps: dict[str, Tensor]
    sources: Examples
    windows: list[ExampleImage]
    random: Random
    history: History
    bar: Bar
    parts: list[Part] = field(default_factory=list)
    lattice_octaves: int | None = None

    @cached_property
    def octaves(self) -> list[tuple[Tensor, Tensor]]:
        """The image and its usable pixels at each octave. The part `octaves` adds coarser ones."""
        return [(self.image, self.known)]

    @cached_property
    def pieces(self) -> list[tuple[Tensor, Tensor]]:
        """A bounded sample of each octave: (N, C, h, w) pieces, and their usable pixels."""
        return [pieces_of(image, known, self.random) for image, known in self.octaves]
