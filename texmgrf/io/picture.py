"""`Picture`, an image as its file stores it, and the conversions between samples and floats.

Tasks work on (C, H, W) float tensors in [0, 1]. A `Picture` keeps what such a tensor drops: the
type of the samples, alpha, further channels and metadata. A command can therefore put new pixels
into a picture, and write all the rest back unchanged.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.metadata import TRANSPOSED, Metadata
from texmgrf.io.palette import OPAQUE, Palette
from texmgrf.io.span import Span
from texmgrf.ops.tones import is_gray
from texmgrf.support.errors import InputError

# Noise and filters make floats stray this far from [0, 1].
_LEAST_PLAUSIBLE = -2
_MOST_PLAUSIBLE = 3
_BRIGHT = 16  # four stops over white; on a scale of 255, nearly black
_MOST_BRIGHT_SHARE = 0.25  # of the values; with more, the image is taken to be on another scale
_FAINT_RANGE = 1e-3  # floats that span less are in a large unit, as nanometers are in meters

# The EXIF orientations that are undone by each flip, once any transposition has been undone.
_FLIPPED_ACROSS = (2, 3, 6, 7)
_FLIPPED_DOWN = (3, 4, 7, 8)
_UNDOING = {6: 8, 8: 6}  # every other orientation undoes itself


@dataclass(frozen=True)
class Picture:
    """An upright image, with its samples in the type that its file gave them.

    Attributes:
        samples: The colors, (H, W, 1) or (H, W, 3).
        alpha: The opacity, (H, W), of the same dtype; None if the file has none.
        metadata: What the file holds besides its pixels.
        spare: Further (H, W) channels, by name.
        is_premultiplied: Whether the colors have been multiplied by the opacity.
        is_light: Whether the samples are amounts of light, so that any brightness is plausible.
        palette: The entries that the colors and alpha are from, if the file stores indices. New
            pixels are brought onto it when the picture is written.
        white: The value that the file stores for white, if the samples have been stretched from
            it to the full scale of their type: 4,095 for 12 bits. Writing undoes the stretch.
        no_data: The sample that the file names for a missing measurement, if it is no intensity.
        span: The samples that stand for 0 and 1 in `image` and `with_pixels`, once `spanned` has
            found that they are no intensities.
    """

    samples: np.ndarray
    alpha: np.ndarray | None = None
    metadata: Metadata = field(default_factory=Metadata)
    spare: Mapping[str, np.ndarray] = field(default_factory=dict)
    is_premultiplied: bool = False
    is_light: bool = False
    palette: Palette | None = None
    white: int | None = None
    no_data: float | None = None
    span: Span | None = None

    @classmethod
    def of(cls, samples: np.ndarray, metadata: Metadata | None = None) -> "Picture":
        """Wrap (H, W) or (H, W, C) samples. Of two or four channels, the last is alpha."""
        samples = np.atleast_3d(samples)
        if samples.ndim != 3 or samples.shape[2] > 4:
            raise ValueError(f"its samples have shape {samples.shape}")
        metadata = metadata or Metadata()
        if samples.shape[2] in (2, 4):
            return cls(samples[..., :-1], samples[..., -1], metadata)
        return cls(samples, None, metadata)

    def image(self, name: str) -> Tensor:
        """Return (C, H, W) floats, not premultiplied, with one channel if the three are equal.

        `name` is what an error message calls the picture.
        """
        planes = np.ascontiguousarray(np.moveaxis(self.samples, 2, 0))
        image = to_floats(self.span.floats(planes) if self.span else planes, name, self.is_light)
        if self.is_premultiplied:
            image = image / self._coverage()
        if is_gray(image):
            image = image[:1]
        return image.contiguous()

    def spanned(self, hole: Tensor | None = None) -> "Picture":
        """Let samples in a unit of their own be taken over their range outside an (H, W) hole.

        That suits a task whose result goes back into the picture, and which needs no fixed scale.
        """
        is_narrow = self.samples.dtype.kind in "ub" and self.samples.itemsize <= 2
        if is_narrow or self.is_premultiplied:
            return self
        is_known = ~self.voids()
        if hole is not None:
            is_known &= ~hole.cpu().numpy()
        known = self.samples[is_known]
        span = Span.of(known)
        if span is None or (self.no_data is None and _are_intensities(known, span, self.is_light)):
            return self
        return replace(self, span=span)

    def voids(self) -> np.ndarray:
        """Return the (H, W) mask of the pixels that hold `no_data`."""
        if self.no_data is None:
            return np.zeros(self.samples.shape[:2], bool)
        return (self.samples == self.no_data).all(2)

    def data(self, name: str) -> Tensor:
        """Return the channels as (c, H, W) floats of any range, with alpha last if it varies."""
        if self.voids().any():
            raise InputError(
                f"{name} has voids of {self.no_data:g}, which would be blended with its values; "
                "fill them first, by texmgrf inpaint with that file as the image."
            )
        colors = replace(self, is_premultiplied=False, is_light=True).image(name)
        if self.alpha is None or self.alpha.min() == self.alpha.max():
            return colors
        return torch.cat([colors, self.opacity()[None]])

    def with_data(self, planes: Tensor, mask: Tensor | None = None) -> "Picture":
        """Do as `with_pixels` does, but for planes like those of `data`."""
        has_alpha = len(planes) in (2, 4)
        picture = self.with_opacity(planes[-1], mask) if has_alpha else self
        colors = planes[:-1] if has_alpha else planes
        changed = replace(picture, is_premultiplied=False).with_pixels(colors, mask)
        return replace(changed, is_premultiplied=self.is_premultiplied)

    def opacity(self) -> Tensor:
        """Return the alpha, which the picture must have, as (H, W) floats."""
        assert self.alpha is not None
        return to_floats(self.alpha, "alpha", is_light=True)

    def with_opacity(self, opacity: Tensor, mask: Tensor | None = None) -> "Picture":
        """Return a copy with an (H, W) alpha, or with its values in a mask. The colors stay."""
        like = self.samples[..., 0] if self.alpha is None else self.alpha
        alpha = Picture(like[..., None]).with_pixels(opacity[None], mask)
        return replace(self, alpha=alpha.samples[..., 0])

    def _coverage(self) -> Tensor:
        """The (H, W) factors of premultiplied colors; 1 in place of 0, which cannot be undone."""
        opacity = self.opacity()
        return opacity.where(opacity > 0, 1)

    def transparent(self) -> Tensor | None:
        """Return the (H, W) mask of the pixels under half opaque, or None if there are none.

        A picture without alpha has its voids instead.
        """
        if self.alpha is None and self.no_data is None:
            return None
        mask = torch.from_numpy(self.voids()) if self.alpha is None else self.opacity() < 0.5
        return mask if mask.any() else None

    def with_pixels(self, image: Tensor, mask: Tensor | None = None) -> "Picture":
        """Return a copy with the colors of a (C, H, W) image, or only those in an (H, W) mask."""
        if self.is_premultiplied:
            image = image.cpu() * self._coverage()
        samples = np.broadcast_to(to_samples(image, self.samples, self.span), self.samples.shape)
        if mask is not None:
            samples = np.where(mask.cpu().numpy()[..., None], samples, self.samples)
        return replace(self, samples=samples)

    def straight(self) -> "Picture":
        """Return the picture with colors that are not premultiplied by alpha."""
        if not self.is_premultiplied:
            return self
        return replace(self, is_premultiplied=False).with_pixels(self.image("image"))

    def interleaved(self) -> np.ndarray:
        """Return the samples as encoders take them: (H, W), or (H, W, C) with any alpha last."""
        planes = self.samples if self.alpha is None else np.dstack([self.samples, self.alpha])
        if planes.shape[2] == 1:
            planes = planes[..., 0]
        return np.ascontiguousarray(planes)

    def indices(self) -> np.ndarray:
        """Return each pixel's (H, W) entry in the palette, which the picture must have."""
        assert self.palette is not None
        pixels = np.full((*self.samples.shape[:2], 4), OPAQUE, np.uint8)
        pixels[..., :3] = self.samples
        if self.alpha is not None and not self.palette.is_opaque():
            pixels[..., 3] = self.alpha
        return self.palette.indices_of(pixels)

    def in_palette_colors(self) -> "Picture":
        """Return the picture without a palette, but with only the colors of any that it had."""
        if self.palette is None:
            return self
        pixels = self.palette.colors[self.indices()]
        keeps_alpha = self.alpha is None or self.palette.is_opaque()
        alpha = self.alpha if keeps_alpha else pixels[..., 3]
        samples = pixels[..., : self.samples.shape[2]]
        return replace(self, samples=samples, alpha=alpha, palette=None)

    def blanked(self, hole: Tensor) -> "Picture":
        """Return a copy whose colors are zero in the (H, W) hole."""
        samples = np.where(hole.cpu().numpy()[..., None], 0, self.samples)
        return replace(self, samples=samples.astype(self.samples.dtype))

    def turned(self, orientation: int) -> "Picture":
        """Return the picture upright, given the EXIF orientation, 1 to 8, that it was stored in."""
        if orientation not in range(2, 9):
            return self
        metadata = self.metadata.upright(is_transposed=orientation in TRANSPOSED)
        return replace(self.rearranged(lambda x: _upright(x, orientation)), metadata=metadata)

    def turned_back(self, orientation: int) -> "Picture":
        """Return an upright picture with its pixels as they are stored in this orientation."""
        return self.turned(_UNDOING.get(orientation, orientation))

    def rearranged(self, move: Callable[[np.ndarray], np.ndarray]) -> "Picture":
        """Return a copy in which a function has moved the pixels of every (H, W, ...) array."""
        palette = self.palette
        if palette is not None and palette.indices is not None:
            palette = replace(palette, indices=move(palette.indices))
        return replace(
            self,
            samples=move(self.samples),
            alpha=None if self.alpha is None else move(self.alpha),
            spare={name: move(plane) for name, plane in self.spare.items()},
            palette=palette,
        )


def _upright(planes: np.ndarray, orientation: int) -> np.ndarray:
    if orientation in TRANSPOSED:
        planes = planes.swapaxes(0, 1)
    if orientation in _FLIPPED_ACROSS:
        planes = planes[:, ::-1]
    if orientation in _FLIPPED_DOWN:
        planes = planes[::-1]
    return planes


def to_floats(values: np.ndarray | Tensor, name: str, is_light: bool = False) -> Tensor:
    """Convert samples of any shape to floats on which white is 1, and check them.

    Integers are divided by their full scale, and floats keep their values. The result is float32,
    but a float64 tensor stays float64.

    Args:
        values: The samples.
        name: What an error message calls them.
        is_light: Whether any range is plausible. Then integers that are no intensities, such as
            signed heights, keep their values. Otherwise those are refused, and so are floats that
            seem to be on another scale, such as 0 to 255.
    """
    if not isinstance(values, Tensor):
        floats = _over_full_scale(values, name, is_light)
    elif values.is_floating_point():
        floats = _plain_floats(values)
    else:
        floats = _over_full_scale(values.cpu().numpy(), name, is_light).to(values.device)
    if not floats.is_meta:
        _check_range(floats, name, is_light)
    return floats


def _over_full_scale(array: np.ndarray, name: str, is_light: bool) -> Tensor:
    floats = array.astype(np.float32)
    if not (is_light and _holds_own_units(array)):
        floats /= np.float32(full_scale(array, name))
    return torch.from_numpy(floats)


def _holds_own_units(array: np.ndarray) -> bool:
    """Whether integers lie outside the range of 8- and 16-bit intensities."""
    is_wide = array.dtype.kind == "i" or (array.dtype.kind == "u" and array.itemsize > 2)
    return is_wide and bool(array.min() < 0 or array.max() > 65535)


def _are_intensities(values: np.ndarray, span: Span, is_light: bool) -> bool:
    if values.dtype.kind != "f":
        return not _holds_own_units(values)
    if span.high - span.low < _FAINT_RANGE:
        return False
    floats = torch.from_numpy(values.astype(np.float32))
    return is_light or _is_plausible(floats, *map(float, floats.aminmax()))


def _plain_floats(floats: Tensor) -> Tensor:
    """The same values in a tensor that is no subclass, no inference tensor, and 32 bits or more."""
    if type(floats) is not Tensor:
        floats = floats.as_subclass(Tensor)
    if floats.dtype != torch.float64:
        floats = floats.float()
    if floats.is_inference():
        floats = floats.clone()
    return floats


def _check_range(floats: Tensor, name: str, is_light: bool) -> None:
    low, high = map(float, floats.detach().aminmax())
    if not math.isfinite(low + high):
        raise InputError(f"{name} holds NaN or infinity; mask those pixels, or replace them.")
    if not (is_light or _is_plausible(floats, low, high)):
        raise InputError(
            f"{name} holds floats from {low:.4g} to {high:.4g}; scale them to [0, 1] "
            "(divide 8-bit values by 255)."
        )


def _is_plausible(floats: Tensor, low: float, high: float) -> bool:
    """Whether floats with this least and this largest value are on a scale on which white is 1."""
    return low >= _LEAST_PLAUSIBLE and (high <= _MOST_PLAUSIBLE or _has_highlights(floats))


def _has_highlights(floats: Tensor) -> bool:
    """Whether the values above 1 are highlights, and not a sign of another scale.

    They are if few values are very bright, and not all are whole numbers.
    """
    bright_share = (floats > _BRIGHT).float().mean()
    return bool(bright_share < _MOST_BRIGHT_SHARE and (floats != floats.round()).any())


def to_samples(image: Tensor, like: np.ndarray, span: Span | None = None) -> np.ndarray:
    """Convert a (C, H, W) image to (H, W, C) samples of the type and on the scale of `like`."""
    values = image.detach().permute(1, 2, 0).cpu().numpy()
    if span is not None:
        return span.samples(values, like.dtype)
    if like.dtype.kind == "f":
        finite = np.finfo(like.dtype)
        return values.clip(finite.min, finite.max).astype(like.dtype)
    if _holds_own_units(like):
        whole = np.iinfo(like.dtype)
        return values.astype(np.float64).round().clip(whole.min, whole.max).astype(like.dtype)
    scaled = (values.clip(0, 1) * full_scale(like, "image")).round()
    return np.minimum(scaled, np.iinfo(like.dtype).max).astype(like.dtype)


def full_scale(array: np.ndarray, name: str) -> int:
    """Return the value of white. Signed and wide integers are taken for 8- or 16-bit data."""
    if array.dtype.kind in "bf":
        return 1
    if array.dtype.kind == "u" and array.itemsize <= 2:
        return int(np.iinfo(array.dtype).max)
    if array.dtype.kind not in "iu" or _holds_own_units(array):
        raise InputError(
            f"{name} holds {array.dtype} values that are not 8- or 16-bit intensities; "
            "convert them to floats in [0, 1]."
        )
    return 255 if array.max() <= 255 else 65535
