"""Scoring every place in the source at once, for the next piece of a layout.

A place is where the top left corner of the piece's window would lie in the source's coarsest
octave (`layout.py` explains pieces, windows and cores). For an (h, w) window and an (H, W) source,
each score is an (H - h + 1, W - w + 1) table in which less is better. Sums over the window are
correlations with the source, and are taken by FFT.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from texmgrf.photo.octaves import BRIGHTNESS, DETAIL, REGION_LENGTH, Octave

_UNUSABLE_COST = 100.0  # of a piece that is all unusable, in variances: a sliver already counts
_LEAST_DIFFERENCE = 0.01  # added to every one, so that the other terms also rank exact matches

_LOCAL_MEAN_BLUR = 1.5  # what is finer than this, in coarse pixels, counts as an edge
_PHASE_BLUR = 0.7  # a thin joint looks alike wherever it falls within a coarse pixel
_PHASE_WEIGHT = 16.0  # in nats for a full correlation: being in phase outweighs a good overlap
_CHANCE_CORRELATION = 0.12  # an irregular texture correlates this much by luck: it must not count
_CORRELATION_DAMPING = 0.1  # as a share of the energy of the surroundings' edges

_DESCRIPTOR_WEIGHT = 4.0  # in nats, for each variance by which a place differs from a hole's rim
_VARIANCE_FLOOR = 0.1  # added to each descriptor's variance, as a share of their mean variance
_MOST_DESCRIPTOR_NATS = 20


class Places:
    """The source's coarsest octave, with the spectra from which its places are scored.

    Attributes:
        values: The source's (H, W, 4) features.
        known: Its (H, W) usable pixels.
        shape: H and W, as an array.
        reach: How far a window's surroundings extend beyond it, on every side.
    """

    def __init__(self, source: Octave) -> None:
        self.values = source.values.numpy()
        self.known = source.known.numpy()
        self.shape = np.array(self.known.shape)
        self.reach = int(self.shape.min()) // 3

        squares = np.square(self.values).sum(2, keepdims=True)
        overlap_planes = np.dstack([self.values, squares, ~self.known]).transpose(2, 0, 1)
        self._overlap_size = [fft.next_fast_len(side, real=True) for side in self.shape]
        self._overlap_spectra = fft.rfft2(overlap_planes, self._overlap_size)

        edges = _edges(self.values, self.known)
        edge_planes = np.stack([*edges, np.square(edges).sum(0), self.known], dtype=np.float32)
        self._edge_size = [fft.next_fast_len(side + self.reach, real=True) for side in self.shape]
        self._edge_spectra = fft.rfft2(edge_planes, self._edge_size)

        self._mean = self.values[self.known].mean(0)
        self._descriptors = self._descriptors_of(self.values, edges)
        self._of_regions = (
            None if source.regions is None else Places(Octave(source.regions, source.known))
        )

    def region_mismatch(self, window: np.ndarray) -> np.ndarray:
        """Return about the share of a window's (h, w, 4) regions that each place would miss."""
        assert self._of_regions is not None
        is_painted = np.square(window).sum(2) > (REGION_LENGTH / 2) ** 2
        return self._of_regions.overlap_differences(window, is_painted) / (2 * REGION_LENGTH**2)

    def overlap_differences(self, window: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """Return each place's mean squared difference from the `filled` pixels of a window.

        `window` is (h, w, 4) and `filled` (h, w). Unusable pixels at the place add to the cost.
        """
        weights = (filled / max(filled.sum(), 1)).astype(np.float32)
        # (s - w)² = -2 s w + s² + w². The kernels go with the source's values, their squares and
        # its unusable pixels, and the last term is the same at every place.
        kernels = [
            -2 * window * weights[..., None],
            weights,
            np.full_like(weights, _UNUSABLE_COST / weights.size),
        ]
        spectra = fft.rfft2(np.dstack(kernels).transpose(2, 0, 1), self._overlap_size)
        sums = fft.irfft2((self._overlap_spectra * spectra.conj()).sum(0), self._overlap_size)
        window_squares = np.square(window).sum(2).ravel() @ weights.ravel()
        height, width = self.shape - filled.shape + 1
        return np.maximum(sums[:height, :width] + window_squares, 0) + _LEAST_DIFFERENCE

    def phase_mismatch(self, surroundings: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """Return a factor that is least where the source's edges are in phase with those nearby.

        `surroundings` holds the features of the window and of `reach` pixels around it, and
        `filled` marks those that count. The overlap alone may hold no joint of a lattice, or too
        few to tell its phase.
        """
        edges = _edges(surroundings, filled)
        kernels = np.stack([*edges, filled, np.square(edges).sum(0)], dtype=np.float32)
        products = self._edge_spectra * fft.rfft2(kernels, self._edge_size).conj()
        products[1] += products[0]  # both kinds of edge make one covariance
        sums = fft.irfft2(products[1:], self._edge_size)
        sums = np.roll(sums, self.reach, (1, 2))  # from the surroundings' corner to the window's
        height, width = self.shape - filled.shape + 2 * self.reach + 1
        covariance, source_energy, nearby_energy = sums[:, :height, :width]

        # Where little of the surroundings lies on the source, chance correlations are damped.
        damping = _CORRELATION_DAMPING * kernels[3].sum()
        norms = np.sqrt(np.maximum(source_energy * nearby_energy, 0)) + damping + 1e-6
        correlation = covariance / norms
        return np.exp(-_PHASE_WEIGHT * np.maximum(correlation - _CHANCE_CORRELATION, 0))

    def descriptor_mismatch(
        self,
        surroundings: np.ndarray,
        weights: np.ndarray,
        window_size: Sequence[int],
        core_size: Sequence[int],
    ) -> np.ndarray:
        """Return a factor that is least where the core is of the same stuff as the surroundings.

        It compares the core's mean descriptor with theirs, in which each pixel has its weight.
        """
        descriptors = self._descriptors_of(surroundings, _edges(surroundings, weights > 0))
        wanted = np.tensordot(weights, descriptors, 2) / weights.sum()
        offered = self.core_means(self._descriptors, window_size, core_size)
        variances = self._descriptors[self.known].var(0)
        variances = variances + _VARIANCE_FLOOR * variances.mean() + 1e-9
        distances = (np.square(offered - wanted) / variances).sum(2)
        return np.exp(np.minimum(_DESCRIPTOR_WEIGHT * distances, _MOST_DESCRIPTOR_NATS))

    def core_means(
        self, planes: np.ndarray, window_size: Sequence[int], core_size: Sequence[int]
    ) -> np.ndarray:
        """Average (H, W) or (H, W, K) planes over the core of the piece at each place."""
        means = ndimage.uniform_filter(planes, core_size, axes=(0, 1))
        height, width = self.shape - window_size + 1
        middle_y = window_size[0] // 2
        middle_x = window_size[1] // 2
        return means[middle_y : middle_y + height, middle_x : middle_x + width]

    def _descriptors_of(self, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Return (h, w, 10) values whose means over an area say what it is made of."""
        return np.dstack([values, np.abs(values - self._mean), *np.abs(edges)])


def _edges(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the (2, h, w) brightness and detail of (h, w, 4) features, less their local means."""
    planes = values[..., [BRIGHTNESS, DETAIL]].transpose(2, 0, 1) * known
    local_sums = ndimage.gaussian_filter(planes, (0, _LOCAL_MEAN_BLUR, _LOCAL_MEAN_BLUR))
    local_weights = ndimage.gaussian_filter(known.astype(np.float32), _LOCAL_MEAN_BLUR)
    edges = (planes - local_sums / (local_weights + 1e-6)) * known
    return ndimage.gaussian_filter(edges, (0, _PHASE_BLUR, _PHASE_BLUR))
