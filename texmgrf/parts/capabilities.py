"""The things that a part can do for a task, each as a Protocol.

A part inherits the ones that it implements, so that mypy checks its methods' signatures. A task
asks the model for a capability, and gets the last listed part that has it.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, Self, runtime_checkable

import torch
from torch import Tensor, nn

from texmgrf.io.convert import ImageLike
from texmgrf.io.examples import Examples
from texmgrf.io.masks import ImageWithHole, MasksLike
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.parts.base import Model
from texmgrf.support.errors import InputError
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random

_AVERAGED_FILLS = 8  # for a mean of samples, each of which costs a whole search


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
    wraps: Wraps = Wraps(False, False)  # only a `Mender` is given a window that wraps around

    def by_sampling(self, images: Tensor, sample: Callable[[Tensor], Tensor]) -> Tensor:
        """Fill each of (B, C, h, w) images with one `sample` of it, or with the mean of several."""
        count = 1 if self.estimate == "sample" else _AVERAGED_FILLS
        filled = []
        for image in images:
            samples = [sample(image) for _ in range(count)]
            filled.append(torch.stack(samples).mean(0))
        return torch.stack(filled)


class ImageEnergy(nn.Module):
    """A differentiable energy of continuous images, which `TexturePrior` wraps."""

    def forward(self, images: Tensor) -> Tensor:
        """Map (B, C, H, W) images to the (B, H, W) energy at each pixel."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(images).")

    def histogram_loss(self, images: Tensor) -> Tensor:
        """Map (B, C, H, W) images to their (B,) distances from the target histograms."""
        raise InputError("This model's energy has no histograms; use a model with a nested field.")

    def structure(self) -> list[object]:
        """What defines the energy besides its buffers. A state_dict must agree with it."""
        return []


@runtime_checkable
class Synthesizer(Protocol):
    """Serves `synthesize`."""

    @abstractmethod
    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Tensor:
        """A new (C, H, W) image of `size`, which wraps around along the `tileable` axes."""


@runtime_checkable
class StagedSynthesizer(Synthesizer, Protocol):
    """A synthesizer that can show its work in a report."""

    @abstractmethod
    def stages(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Iterator[Stage]:
        """The picture after each step. The last one is that of `synthesize`."""


@runtime_checkable
class MapSynthesizer(Synthesizer, Protocol):
    """Serves `synthesize_maps`."""

    @abstractmethod
    def synthesize_maps(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> dict[str, Tensor]:
        """A new "image" and each of the material's maps, all (c, H, W) and aligned."""

    @abstractmethod
    def depths(self) -> dict[str, int]:
        """The bits a sample in which the "image" and each map came."""


@runtime_checkable
class GuidedSynthesizer(MapSynthesizer, Protocol):
    """Serves `synthesize` and `synthesize_maps` when they are given a guide."""

    @abstractmethod
    def synthesize_guided(
        self, guide: Tensor, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> dict[str, Tensor]:
        """Do as `synthesize_maps` does, by a (1 to 4, h, w) painting of what goes where."""


@runtime_checkable
class LabelSynthesizer(Synthesizer, Protocol):
    """Serves `synthesize_labels`. Images are read as labels for such a part, and not as tones."""

    @classmethod
    @abstractmethod
    def read_examples(
        cls, images: object, exclude: object, device: str | torch.device | None
    ) -> Examples:
        """Open the `image` and the `exclude` that `fit` was given."""

    @abstractmethod
    def read_with_hole(self, image: ImageLike, mask: MasksLike | None) -> ImageWithHole:
        """Open the `image` and the `mask` that `inpaint` was given, in the labels' colors."""

    @abstractmethod
    def synthesize_levels(
        self, given: Tensor, wraps: Sequence[bool], random: Random, bar: Bar
    ) -> Tensor:
        """New (H, W) or (D, H, W) levels, which wrap around along each axis that `wraps`.

        `given` has that shape too. It holds the levels to keep, and Q at the sites that are free.
        """


@runtime_checkable
class Filler(Protocol):
    """Serves `inpaint`, which shows it one window around a hole at a time."""

    @abstractmethod
    def fill(self, model: Model, images: Tensor, free: Tensor, method: Filling) -> Tensor:
        """The (B, C, h, w) images, with new values for their (h, w) `free` pixels."""


@runtime_checkable
class Mender(Filler, Protocol):
    """A filler that takes a whole hole, or a whole torus, at once. It serves `make_tileable`."""

    @classmethod
    @abstractmethod
    def of(cls, material: Mapping[str, Tensor], known: Tensor) -> Self:
        """A mender that draws on the (H, W) known pixels of an "image" and of its maps."""

    @abstractmethod
    def context(self) -> int:
        """The pixels around a hole that it wants to see."""

    @abstractmethod
    def map_channels(self) -> dict[str, int]:
        """The maps that it can fill, and the number of channels of each."""

    @abstractmethod
    def mend(
        self, material: Mapping[str, Tensor], free: Tensor, wraps: Wraps, random: Random
    ) -> dict[str, Tensor]:
        """The "image" and any of its maps, each (c, H, W), with their free pixels filled alike."""


@runtime_checkable
class Denoiser(Protocol):
    """Serves `denoise` and `TextureDenoiser`."""

    @abstractmethod
    def denoise(
        self,
        model: Model,
        image: Tensor,
        sigma: float,
        sweeps: int | None,
        patch_weight: float | None,
        random: Random,
    ) -> Tensor:
        """The (C, H, W) image without its noise of deviation `sigma`. None means a default."""


@runtime_checkable
class NoiseEstimator(Protocol):
    """Serves `denoise` when it is given no sigma."""

    @abstractmethod
    def noise_in(self, image: Tensor, random: Random) -> float:
        """The deviation of the noise in a (C, H, W) image of the texture."""


@runtime_checkable
class EnergySource(Protocol):
    """Serves `TexturePrior`."""

    @abstractmethod
    def energy(self, model: Model, softness: float) -> ImageEnergy:
        """A module that shares no tensor with the model. `softness` is that of the prior."""


@runtime_checkable
class Detector(Protocol):
    """Serves `detect_defects`."""

    @abstractmethod
    def inspect(self, model: Model, image: Tensor, known: Tensor) -> Tensor:
        """The (H, W) scores of a (C, H, W) image, which are zero outside the `known` pixels."""

    @abstractmethod
    def threshold(self, pixels: int, false_alarm_rate: float) -> float:
        """The score that a clean image of so many pixels exceeds with that chance."""
