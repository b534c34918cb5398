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

from texmgrf.io.depth import as_stored, stretched
from texmgrf.io.metadata import Metadata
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

# The EXIF orientations that are undone by a transposition, and then by each flip.
TRANSPOSED = (5, 6, 7, 8)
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
        is_keyed: Whether the alpha is no stored channel, but follows from the palette or from a
            color that stands for transparency.
        is_light: Whether the samples are amounts of light, so that any brightness is plausible.
        palette: The entries that the colors and alpha are from, if the file stores indices. New
            pixels are brought onto it when the picture is written.
        white: The value that the file stores for white, if the samples have been stretched from
            it to the full scale of their type: 4,095 for 12 bits. Writing undoes the stretch.
        is_inverted: Whether the file stores 0 for white. In the samples, 0 is black all the same.
        inverted_floats: The floats that such a file stores, since inverting them rounds them.
        is_void: The (H, W) pixels that the file declares to have no value; None if it has none.
        no_data: The stored value that marks a void, if the file names one.
        span: The samples that stand for 0 and 1 in `image` and `with_pixels`, once `spanned` has
            found that they are no intensities.
    """

    samples: np.ndarray
    alpha: np.ndarray | None = None
    metadata: Metadata = field(default_factory=Metadata)
    spare: Mapping[str, np.ndarray] = field(default_factory=dict)
    is_premultiplied: bool = False
    is_keyed: bool = False
    is_light: bool = False
    palette: Palette | None = None
    white: int | None = None
    is_inverted: bool = False
    inverted_floats: np.ndarray | None = None
    is_void: np.ndarray | None = None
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

    @classmethod
    def of_indices(
        cls, indices: np.ndarray, colors: np.ndarray, metadata: Metadata | None = None
    ) -> "Picture":
        """Make the picture of (H, W) indices into (N, 4) uint8 colors with alpha."""
        palette = Palette.of(colors, indices)
        pixels = palette.colors.take(indices, axis=0)
        picture = cls(pixels[..., :3], metadata=metadata or Metadata(), palette=palette)
        if palette.is_opaque():
            return picture
        return replace(picture, alpha=pixels[..., 3], is_keyed=True)

    def stored(self) -> np.ndarray:
        """Return the (H, W, C) values as a file stores them.

        Those are a palette's indices, or else the samples in their own depth and polarity.
        """
        if self.palette is not None:
            return self.indices()[..., None]
        if not self.is_inverted:
            return as_stored(self.samples, self.white)
        values = as_stored(inverted(self.samples), self.white)
        if self.inverted_floats is None:
            return values
        is_unchanged = inverted(self.inverted_floats) == self.samples
        return np.where(is_unchanged, self.inverted_floats, values)

    def with_stored(self, values: np.ndarray) -> "Picture":
        """Return a copy with (H, W, C) values like those of `stored`. A void that changes goes."""
        is_void = self.is_void
        if is_void is not None:
            old = self.stored()
            is_void = is_void & ((values == old) | (np.isnan(values) & np.isnan(old))).all(2)
        picture = replace(self, is_void=is_void)
        if self.palette is not None:
            indexed = Picture.of_indices(values[..., 0], self.palette.colors)
            alpha = indexed.alpha if self.is_keyed else self.alpha
            return replace(picture, samples=indexed.samples, alpha=alpha, palette=indexed.palette)
        samples = stretched(values, self.white) if self.white else values
        samples = samples.astype(self.samples.dtype, copy=False)
        if not self.is_inverted:
            return replace(picture, samples=samples)
        floats = samples if samples.dtype.kind == "f" else None
        return replace(picture, samples=inverted(samples), inverted_floats=floats)

    def image(self, name: str) -> Tensor:
        """Return (C, H, W) floats, not premultiplied, with one channel if the three are equal.

        `name` is what an error message calls the picture.
        """
        planes = np.ascontiguousarray(np.moveaxis(self._usable_samples(), 2, 0))
        image = to_floats(self.span.floats(planes) if self.span else planes, name, self.is_light)
        if self.is_premultiplied:
            image = image / self._coverage()
        if is_gray(image):
            image = image[:1]
        return image.contiguous()

    def _usable_samples(self) -> np.ndarray:
        """The samples, with zero in place of marks such as NaN or -9999, which no scale holds."""
        if self.is_void is None or _has_full_scale(self.samples):
            return self.samples
        return np.where(self.is_void[..., None], 0, self.samples)

    def spanned(self, hole: Tensor | None = None) -> "Picture":
        """Let samples in a unit of their own be taken over their range outside an (H, W) hole.

        That suits a task whose result goes back into the picture, and which needs no fixed scale.
        Signed and wide integers are taken so, and so are floats that cannot serve as tones.
        """
        if _has_full_scale(self.samples) or self.is_premultiplied:
            return self
        is_known = ~self.voids()
        if hole is not None:
            is_known &= ~hole.cpu().numpy()
        known = self.samples[is_known]
        span = Span.of(known)
        if span is None or (self.no_data is None and _are_tones(known, span, self.is_light)):
            return self
        return replace(self, span=span)

    def voids(self) -> np.ndarray:
        """Return the (H, W) mask of the pixels that are declared to have no value."""
        return np.zeros(self.samples.shape[:2], bool) if self.is_void is None else self.is_void

    def data(self, name: str) -> Tensor:
        """Return the channels as (c, H, W) floats of any range, with alpha last if it varies."""
        if self.voids().any():
            voids = "voids" if self.no_data is None else f"voids of {self.no_data:g}"
            raise InputError(
                f"{name} has {voids}, which would be blended with its values; "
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
        """Return the (H, W) mask of the voids and the pixels under half opaque, or None."""
        if self.alpha is None and self.is_void is None:
            return None
        mask = torch.from_numpy(self.voids().copy())
        if self.alpha is not None:
            mask |= self.opacity() < 0.5
        return mask if mask.any() else None

    def with_pixels(self, image: Tensor, mask: Tensor | None = None) -> "Picture":
        """Return a copy with the colors of a (C, H, W) image in an (H, W) mask.

        A void in the mask is one no longer. Without a mask, all pixels change but the voids.
        """
        if self.is_premultiplied:
            image = image.cpu() * self._coverage()
        samples = to_samples(image, self._usable_samples(), self.span)
        samples = np.broadcast_to(samples, self.samples.shape)
        if mask is None and self.is_void is None:
            return replace(self, samples=samples)
        is_new = ~self.voids() if mask is None else mask.cpu().numpy()
        samples = np.where(is_new[..., None], samples, self.samples)
        is_void = None if self.is_void is None else self.is_void & ~is_new
        return replace(self, samples=samples, is_void=is_void)

    def straight(self) -> "Picture":
        """Return the picture with colors that are not premultiplied by alpha."""
        if not self.is_premultiplied:
            return self
        return replace(self, is_premultiplied=False).with_pixels(self.image("image"))

    def interleaved(self) -> np.ndarray:
        """Return the samples as encoders take them: (H, W), or (H, W, C) with any alpha last."""
        planes = list(np.moveaxis(self.samples, 2, 0))
        if self.alpha is not None:
            planes.append(self.alpha)
        return np.ascontiguousarray(planes[0] if len(planes) == 1 else np.dstack(planes))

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
        upright = self.rearranged(lambda planes: _upright(planes, orientation))
        if orientation in TRANSPOSED:
            return replace(upright, metadata=self.metadata.transposed())
        return upright

    def turned_back(self, orientation: int) -> "Picture":
        """Return an upright picture with its pixels as they are stored in this orientation."""
        return self.turned(_UNDOING.get(orientation, orientation))

    def rearranged(self, move: Callable[[np.ndarray], np.ndarray]) -> "Picture":
        """Return a copy in which a function has moved the pixels of every (H, W, ...) array."""

        def moved(planes: np.ndarray | None) -> np.ndarray | None:
            return None if planes is None else move(planes)

        return replace(
            self,
            samples=move(self.samples),
            alpha=moved(self.alpha),
            spare={name: move(plane) for name, plane in self.spare.items()},
            palette=self.palette and replace(self.palette, indices=moved(self.palette.indices)),
            inverted_floats=moved(self.inverted_floats),
            is_void=moved(self.is_void),
        )


def inverted(samples: np.ndarray) -> np.ndarray:
    """Exchange black and white in samples of any shape."""
    return ~samples if samples.dtype.kind == "u" else 1 - samples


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
        if _has_full_scale(values):
            return floats
    elif values.is_floating_point():
        floats = _plain_floats(values)
    else:
        floats = _over_full_scale(values.cpu().numpy(), name, is_light).to(values.device)
    if not floats.is_meta:
        _check_range(floats, name, is_light)
    return floats


def _over_full_scale(array: np.ndarray, name: str, is_light: bool) -> Tensor:
    white = 1 if is_light and _holds_own_units(array) else full_scale(array, name)
    return torch.from_numpy(np.divide(array, white, dtype=np.float32))


def _holds_own_units(array: np.ndarray) -> bool:
    """Whether integers lie outside the range of 8- and 16-bit intensities."""
    is_wide = array.dtype.kind == "i" or (array.dtype.kind == "u" and array.itemsize > 2)
    return is_wide and bool(array.min() < 0 or array.max() > 65535)


def _has_full_scale(array: np.ndarray) -> bool:
    """Whether the type says which value is white."""
    return array.dtype.kind in "ub" and array.itemsize <= 2


def _are_tones(values: np.ndarray, span: Span, is_light: bool) -> bool:
    """Whether samples are floats that a task can take as they are."""
    if values.dtype.kind != "f" or span.high - span.low < _FAINT_RANGE:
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
    scaled = values.clip(0, 1)  # in place from here, since an image may be large
    scaled *= full_scale(like, "image")
    scaled.round(out=scaled)
    return np.minimum(scaled, np.iinfo(like.dtype).max, out=scaled).astype(like.dtype)


def full_scale(array: np.ndarray, name: str) -> int:
    """Return the value of white. Signed and wide integers are taken for 8- or 16-bit data."""
    if array.dtype.kind in "bf":
        return 1
    if _has_full_scale(array):
        return int(np.iinfo(array.dtype).max)
    if array.dtype.kind not in "iu" or _holds_own_units(array):
        raise InputError(
            f"{name} holds {array.dtype} values that are not 8- or 16-bit intensities; "
            "convert them to floats in [0, 1]."
        )
    return 255 if array.max() <= 255 else 65535
