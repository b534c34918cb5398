"""The palette of an indexed image, and the way back from colors to its indices."""

from dataclasses import dataclass

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from texmgrf.ops.clustering import nearest

OPAQUE = 255
PALETTE_ENTRIES = 256


@dataclass(frozen=True)
class Palette:
    """The colors that an image may have.

    Attributes:
        colors: The (N, 4) uint8 entries, with their alpha.
        uses: How many pixels have each. A new pixel gets only an entry that is in use.
        indices: The (H, W) entry of each pixel as it was stored; None for a new image.
    """

    colors: np.ndarray
    uses: np.ndarray
    indices: np.ndarray | None = None

    @classmethod
    def of(cls, colors: np.ndarray, indices: np.ndarray) -> "Palette":
        """The palette of an image with (N, 4) entries and these (H, W) indices."""
        colors = padded(colors, int(indices.max()) + 1)
        return cls(colors, np.bincount(indices.ravel(), minlength=len(colors)), indices)

    @classmethod
    def of_table(cls, table: Tensor) -> "Palette":
        """Undo `table`."""
        rows = table[:PALETTE_ENTRIES].cpu().numpy()
        return cls(rows[:, :4].astype(np.uint8), rows[:, 4])

    def table(self) -> Tensor:
        """Return the entries and their uses as (N, 5) integers, for a model file.

        Of a palette with more entries than 8 bits can number, the most used are returned.
        """
        rows = np.column_stack([self.colors, self.uses]).astype(np.int64)
        if len(rows) > PALETTE_ENTRIES:
            rows = rows[np.argsort(-self.uses, kind="stable")[:PALETTE_ENTRIES]]
        return torch.from_numpy(rows)

    def is_opaque(self) -> bool:
        """Whether every entry is opaque, so that any alpha of its image is a band of its own."""
        return bool(self.colors[:, 3].min() == OPAQUE)

    def indices_of(self, pixels: np.ndarray) -> np.ndarray:
        """Return the (H, W) entries of (H, W, 4) uint8 pixels.

        A pixel that still has its entry's color keeps that entry, even if another has the same
        color. Any other gets the nearest.
        """
        if self.indices is None:
            return self._nearest(pixels.reshape(-1, 4)).reshape(pixels.shape[:2])
        indices = self.indices.copy()
        is_changed = (self.colors[indices] != pixels).any(2)
        if is_changed.any():
            indices[is_changed] = self._nearest(pixels[is_changed])
        return indices

    def _nearest(self, pixels: np.ndarray) -> np.ndarray:
        by_use = np.argsort(-self.uses, kind="stable")[: np.count_nonzero(self.uses)]
        looks, firsts = np.unique(_as_seen(self.colors[by_use]), axis=0, return_index=True)
        found = nearest(torch.from_numpy(_as_seen(pixels)), torch.from_numpy(looks))
        return by_use[firsts][found.numpy()].astype(np.min_scalar_type(len(self.colors) - 1))


def _as_seen(colors: np.ndarray) -> np.ndarray:
    """(N, 4) colors as floats, in which all clear ones are equal, and far from any opaque one."""
    opacity = colors[:, 3:] / np.float32(OPAQUE)
    return np.hstack([colors[:, :3] * opacity, 2 * OPAQUE * opacity])


def entries_of(image: Image.Image) -> np.ndarray:
    """Return the (N, 4) palette of a PIL image that has one, or has one bit."""
    if image.mode == "1":
        return opaque(np.array([[0], [OPAQUE]]))
    entries = np.array(image.getpalette("RGBA") or [], np.uint8).reshape(-1, 4)
    transparency = image.info.get("transparency")
    if isinstance(transparency, bytes):
        alphas = list(transparency[: len(entries)])
        entries[: len(alphas), 3] = alphas
    elif isinstance(transparency, int):
        entries[transparency : transparency + 1, 3] = 0
    return entries


def opaque(colors: np.ndarray) -> np.ndarray:
    """Make an (N, 4) palette of (N, 1) or (N, 3) 8-bit colors."""
    palette = np.full((len(colors), 4), OPAQUE, np.uint8)
    palette[:, :3] = colors
    return palette


def padded(palette: np.ndarray, entries: int = PALETTE_ENTRIES) -> np.ndarray:
    """Return a copy of an (N, 4) palette, with black added until it has so many entries."""
    black = opaque(np.zeros((max(entries - len(palette), 0), 1)))
    return np.concatenate([palette, black])


def as_color_map(palette: np.ndarray, entries: int = PALETTE_ENTRIES) -> np.ndarray:
    """Return an (N, 4) palette as TIFF holds it: (3, entries) uint16, in which white is 65,535."""
    return padded(palette, entries)[:, :3].T.astype(np.uint16) * 257


def of_color_map(color_map: np.ndarray) -> np.ndarray:
    """Undo `as_color_map`. Some programs fill only the lower 8 of a color map's 16 bits."""
    is_16_bit = color_map.max() > OPAQUE
    return opaque(color_map.T >> 8 if is_16_bit else color_map.T)
