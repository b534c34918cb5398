"""How well each place of the source would do for a piece, all places at once."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from texmgrf.parts.photo.octaves import Octave
from texmgrf.parts.photo.seams import Plane

_GAP = 100.0  # the cost of a piece that is all unusable, in variances: a sliver already counts
_FLOOR = 0.01  # added to every difference, so that the other terms also rank exact matches
_PHASE_BLUR = 0.7  # a thin joint looks alike wherever it falls within a coarse pixel
_RHYTHM = 16.0  # in nats for a full correlation: keeping time outweighs a good overlap
_CHANCE = 0.12  # an irregular texture correlates this much by luck, which must not count
_KINSHIP = 4.0  # in nats, for each variance by which a place's make differs from a hole's rim
_EDGE_BLUR = 1.5  # what is finer than this, in coarse pixels, counts as an edge


def _edges(values: Plane, known: Plane) -> Plane:
    """(h, w, 4) features -> (2, h, w): brightness and detail, less their local means."""
    planes, blur = values[..., [0, 3]].transpose(2, 0, 1) * known, (0, _EDGE_BLUR, _EDGE_BLUR)
    weights = ndimage.gaussian_filter(known.astype(np.float32), _EDGE_BLUR)
    edges = (planes - ndimage.gaussian_filter(planes, blur) / (weights + 1e-6)) * known
    return ndimage.gaussian_filter(edges, (0, _PHASE_BLUR, _PHASE_BLUR))


class Places:
    """Of the source's coarsest octave. A place is the corner of a piece."""

    def __init__(self, source: Octave) -> None:
        self.values, self.known = source.values.numpy(), source.known.numpy()
        self.shape = np.array(self.known.shape)
        squares = np.square(self.values).sum(2, keepdims=True)
        planes = np.dstack([self.values, squares, ~self.known]).transpose(2, 0, 1)
        self.size = [fft.next_fast_len(side, True) for side in self.shape]
        self.spectra = fft.rfft2(planes, self.size)
        edges = _edges(self.values, self.known)
        self.reach = int(self.shape.min()) // 3  # of the wide surroundings
        self.wide_size = [fft.next_fast_len(side + self.reach, True) for side in self.shape]
        wide = np.stack([*edges, np.square(edges).sum(0), self.known], dtype=np.float32)
        self.wide_spectra = fft.rfft2(wide, self.wide_size)
        self.mean = self.values[self.known].mean(0)
        self.makes = self._makes(self.values, edges)

    def _makes(self, values: Plane, edges: Plane) -> Plane:
        """(h, w, 10) values whose means over an area say what it is made of."""
        return np.dstack([values, np.abs(values - self.mean), *np.abs(edges)])

    def differences(self, old: Plane, filled: Plane) -> Plane:
        """The mean squared difference from the `filled` pixels of the (h, w, 4) window."""
        weights = (filled / max(filled.sum(), 1)).astype(np.float32)
        kernels = [
            -2 * old * weights[..., None],
            weights,
            np.full_like(weights, _GAP / old[..., 0].size),
        ]
        spectra = fft.rfft2(np.dstack(kernels).transpose(2, 0, 1), self.size)
        sums = fft.irfft2((self.spectra * spectra.conj()).sum(0), self.size)
        height, width = self.shape - filled.shape + 1
        own = np.square(old).sum(2).ravel() @ weights.ravel()
        return np.maximum(sums[:height, :width] + own, 0) + _FLOOR

    def discord(self, around: Plane, filled: Plane) -> Plane:
        """A factor that is least where the edges keep time with those `reach` around the window.

        The overlap alone may hold no joint of a lattice, or too few to tell its phase.
        """
        edges = _edges(around, filled)
        kernels = np.stack([*edges, filled, np.square(edges).sum(0)], dtype=np.float32)
        products = self.wide_spectra * fft.rfft2(kernels, self.wide_size).conj()
        products[1] += products[0]
        height, width = self.shape - filled.shape + 2 * self.reach + 1
        sums = np.roll(fft.irfft2(products[1:], self.wide_size), self.reach, (1, 2))
        cross, theirs, ours = sums[:, :height, :width]
        # Where little of the surroundings lies on the source, chance correlations are damped.
        norms = np.sqrt(np.maximum(theirs * ours, 0)) + 0.1 * kernels[3].sum() + 1e-6
        return np.exp(-_RHYTHM * np.maximum(cross / norms - _CHANCE, 0))

    def strangeness(
        self, around: Plane, weights: Plane, window: Sequence[int], core: Sequence[int]
    ) -> Plane:
        """A factor that is least where the core is made like the weighted surroundings."""
        makes = self._makes(around, _edges(around, weights > 0))
        wanted = np.tensordot(weights, makes, 2) / weights.sum()
        spread = self.makes[self.known].var(0)
        errors = np.square(self.means(self.makes, window, core) - wanted) / (
            spread + 0.1 * spread.mean() + 1e-9
        )
        return np.exp(np.minimum(_KINSHIP * errors.sum(2), 20))

    def means(self, planes: Plane, window: Sequence[int], core: Sequence[int]) -> Plane:
        """The mean of (h, w, ...) planes over the core of the piece at each place."""
        means = ndimage.uniform_filter(planes, (*core, 1)[: planes.ndim])
        height, width = self.shape - window + 1
        return means[window[0] // 2 :, window[1] // 2 :][:height, :width]
