"""An image as its file stores it, and its samples as floats."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.images.metadata import Metadata
from texmgrf.support.errors import InputError

_LEAST, _MOST = -2, 3  # noise and filters stray so far from [0, 1]
_BRIGHT = 16  # four stops over white; on a scale of 255, nearly black


@dataclass(frozen=True)
class Picture:
    """An upright image: (H, W, 1 or 3) samples, and (H, W) alpha of the same dtype.

    `spare` is further (H, W) channels by name. `is_light` says that any brightness is meant.
    """

    samples: NDArray[Any]
    alpha: NDArray[Any] | None = None
    metadata: Metadata = field(default_factory=Metadata)
    spare: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    is_premultiplied: bool = False
    is_light: bool = False

    @classmethod
    def of(cls, samples: NDArray[Any], metadata: Metadata | None = None) -> "Picture":
        """From (H, W) or (H, W, C) samples, of which a second or fourth channel is alpha."""
        samples = np.atleast_3d(samples)
        if samples.ndim != 3 or samples.shape[2] > 4:
            raise ValueError(f"its samples have shape {samples.shape}")
        if samples.shape[2] in (2, 4):
            return cls(samples[..., :-1], samples[..., -1], metadata or Metadata())
        return cls(samples, None, metadata or Metadata())

    def image(self, name: str) -> Tensor:
        """(C, H, W) floats, not premultiplied; one channel if the three are equal."""
        image = to_floats(self.samples, name, self.is_light).permute(2, 0, 1)
        image = image / self.coverage() if self.is_premultiplied else image
        return (image[:1] if is_gray(image) else image).contiguous()

    def coverage(self) -> Tensor:
        """(H, W) what premultiplied colors were multiplied by; 1 where nothing can undo that."""
        assert self.alpha is not None
        opacity = to_floats(self.alpha, "alpha", True)
        return opacity.where(opacity > 0, 1)

    def transparent(self) -> Tensor | None:
        """(H, W), true where the picture is less than half opaque; None if nowhere."""
        if self.alpha is None:
            return None
        mask = to_floats(self.alpha, "alpha", True) < 0.5
        return mask if mask.any() else None

    def with_pixels(self, image: Tensor, mask: Tensor | None = None) -> "Picture":
        """With its colors taken from the (C, H, W) image, where `mask` is true."""
        image = image.cpu() * self.coverage() if self.is_premultiplied else image
        new = np.broadcast_to(to_samples(image, self.samples), self.samples.shape)
        if mask is not None:
            new = np.where(mask.cpu().numpy()[..., None], new, self.samples)
        return replace(self, samples=new)

    def straight(self) -> "Picture":
        """With colors that are not premultiplied."""
        if not self.is_premultiplied:
            return self
        return replace(self, is_premultiplied=False).with_pixels(self.image("image"))

    def interleaved(self) -> NDArray[Any]:
        """(H, W) or (H, W, C) with alpha last, as encoders take them."""
        planes = self.samples if self.alpha is None else np.dstack([self.samples, self.alpha])
        return np.ascontiguousarray(planes[..., 0] if planes.shape[2] == 1 else planes)

    def blanked(self, hole: Tensor) -> "Picture":
        return replace(
            self,
            samples=np.where(hole.cpu().numpy()[..., None], 0, self.samples).astype(
                self.samples.dtype
            ),
        )

    def turned(self, orientation: int) -> "Picture":
        """Undo an EXIF orientation, 1 to 8."""

        def upright(planes: Any) -> Any:
            planes = planes.swapaxes(0, 1) if orientation > 4 else planes
            planes = planes[:, ::-1] if orientation in (2, 3, 6, 7) else planes
            return planes[::-1] if orientation in (3, 4, 7, 8) else planes

        if orientation not in range(2, 9):
            return self
        return replace(
            self,
            samples=upright(self.samples),
            alpha=None if self.alpha is None else upright(self.alpha),
            spare={name: upright(plane) for name, plane in self.spare.items()},
            metadata=self.metadata.upright(is_transposed=orientation > 4),
        )


def is_gray(image: Tensor) -> bool:
    return image.shape[-3] == 1 or bool((image == image[..., :1, :, :]).all())


def is_flat(image: Tensor, known: Tensor) -> bool:
    """Whether a (C, H, W) image has one color, on its (H, W) usable pixels."""
    low, high = image[:, known].aminmax(dim=1)
    return bool((high - low).max() < 1e-5)


def to_floats(values: NDArray[Any] | Tensor, name: str, is_light: bool = False) -> Tensor:
    """Integers over their type's full scale, and floats as they are if their range is plausible."""
    if isinstance(values, Tensor) and values.is_floating_point():
        floats = values if type(values) is Tensor else values.as_subclass(Tensor)
        floats = floats if floats.dtype == torch.float64 else floats.float()
        floats = floats.clone() if floats.is_inference() else floats
    else:
        array = values.cpu().numpy() if isinstance(values, Tensor) else values
        floats = torch.from_numpy(array.astype(np.float32) / np.float32(full_scale(array, name)))
        floats = floats.to(values.device) if isinstance(values, Tensor) else floats
    if floats.is_meta:
        return floats
    low, high = (float(end) for end in floats.detach().aminmax())
    if not math.isfinite(low + high):
        raise InputError(f"{name} holds NaN or infinity; mask those pixels, or replace them.")
    if not is_light and (low < _LEAST or (high > _MOST and not _has_highlights(floats))):
        raise InputError(
            f"{name} holds floats from {low:.4g} to {high:.4g}; scale them to [0, 1] "
            "(divide 8-bit values by 255)."
        )
    return floats


def _has_highlights(floats: Tensor) -> bool:
    """As opposed to another scale: few values are very bright, and they are not whole numbers."""
    return bool((floats > _BRIGHT).float().mean() < 0.25 and (floats != floats.round()).any())


def to_samples(image: Tensor, like: NDArray[Any]) -> NDArray[Any]:
    """A (C, H, W) image as (H, W, C) of the type and on the scale of `like`."""
    values = image.detach().permute(1, 2, 0).cpu().numpy()
    if like.dtype.kind == "f":
        return values.clip(np.finfo(like.dtype).min, np.finfo(like.dtype).max).astype(like.dtype)
    scaled = (values.clip(0, 1) * full_scale(like, "image")).round()
    return np.minimum(scaled, np.iinfo(like.dtype).max).astype(like.dtype)


def on_16_bits(samples: NDArray[Any], white: int) -> NDArray[np.uint16]:
    """Samples of 9 to 16 bits, such as 10 or 12, on the full scale of uint16."""
    return (samples * np.float32(65535 / white)).round().clip(0, 65535).astype(np.uint16)


def full_scale(array: NDArray[Any], name: str) -> int:
    """The value of white. Signed and wide integers are taken for 8- or 16-bit data."""
    if array.dtype.kind in "bf":
        return 1
    if array.dtype.kind == "u" and array.itemsize <= 2:
        return int(np.iinfo(array.dtype).max)
    if array.dtype.kind not in "iu" or array.min() < 0 or array.max() > 65535:
        raise InputError(
            f"{name} holds {array.dtype} values that are not 8- or 16-bit intensities; "
            "convert them to floats in [0, 1]."
        )
    return 255 if array.max() <= 255 else 65535
