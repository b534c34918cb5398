"""The few smooth directions of each table in which a field takes Newton's steps.

Many features measure nearly the same thing, as the pairs at all periods of a weave do. Steps that
treat each bin by itself then add up along what the features share, and must be tiny, so that what
tells them apart is hardly learned. What they share lies in a few smooth functions of each table.
Those are few enough for a dense matrix of curvatures between all of them.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features import Feature
from texmgrf.learning.blocks import Blocks
from texmgrf.learning.centering import Centering, is_full_pair
from texmgrf.learning.conditionals import Conditionals
from texmgrf.support.indexing import looked_up
from texmgrf.support.randomness import Random

_NEAR = 3  # pixels; a pair that is farther apart needs no sharp table
# Of each pixel's level in a pair, and of a table whose bins lie on a line.
_NEAR_FUNCTIONS, _FAR_FUNCTIONS = 6, 3
_NEAR_KNOTS, _FAR_KNOTS = 13, 7
# Shares of an even histogram, which bound a direction in the bins that are rare.
_EVEN_SHARE_OF_LEVELS = 0.25
_EVEN_SHARE_OF_BINS = 0.03
_LEAST_VARIANCE = 1e-6

# The weights of the decay. Beyond its first direction, which is its correlation, a co-occurrence
# mostly binds equal levels together as a Potts model does, and that splits a chain into phases.
_MARGINAL_DECAY = 0.001
_NEAR_DECAY, _FAR_DECAY = 0.1, 1.0
_NEAR_HIGHER_DECAY, _FAR_HIGHER_DECAY = 2.0, 3.0

_CURVATURE_SITES = 2000
_NOISE_SHARE = 0.2  # of the pixels on which the curvature is measured, since chains may be noisy


def is_far_pair(feature: Feature) -> bool:
    """Whether the feature is of two pixels that are more than a few apart."""
    return len(feature.offsets) == 1 and math.hypot(*feature.offsets[0]) > _NEAR


class Directions:
    """Smooth directions in the potentials, each of about unit variance in the texture.

    A table whose bins have no order, such as a pattern's, has none.

    Args:
        features: The features of a field.
        frequencies: Their (total bins,) frequencies in the texture.
        is_centered: Whether the directions of co-occurrences are to be centered.

    Attributes:
        blocks: Maps the directions' (N,) coefficients to potentials.
        decays: (N,) the relative weights with which the coefficients are held toward zero.
        is_covered: (features,) bools on the CPU, true where a table has any direction.
    """

    def __init__(self, features: Sequence[Feature], frequencies: Tensor, is_centered: bool) -> None:
        self._features = features
        histograms = frequencies.cpu().split([feature.bins for feature in features])
        pairs = [
            x for feature, x in zip(features, histograms, strict=True) if is_full_pair(feature)
        ]
        functions = _level_functions(torch.stack(pairs), features[0].levels) if pairs else None

        self._tables = []
        for feature, histogram in zip(features, histograms, strict=True):
            if functions is not None and is_full_pair(feature):
                self._tables.append(_of_pair(feature, histogram, functions, is_centered))
            else:
                self._tables.append(_of_line(feature, histogram))
        self.blocks = Blocks(self._tables, frequencies.device)
        widths = [table.shape[1] for table in self._tables]
        self.decays = torch.cat(list(map(_decays, features, widths))).to(frequencies.device)
        self.is_covered = torch.tensor(widths) > 0

    def curvature(self, parts: Tensor, random: Random) -> Tensor:
        """Estimate (N, N) how far one sweep moves each direction's mean, by each coefficient.

        That is the covariance of the changes that one pixel can make. Here it may take any level,
        and so the estimate errs on the side of short steps.

        Args:
            parts: The (B, h, w) levels of the texture, where the level Q marks unknown pixels.
            random: Draws the pixels and their levels.
        """
        covered = [x for x in zip(self._features, self._tables, strict=True) if x[1].numel()]
        if not covered:
            return self.decays.diag()
        features = [feature for feature, _ in covered]
        levels = features[0].levels
        is_known = parts < levels
        is_noisy = is_known & (random.uniform(*parts.shape) < _NOISE_SHARE)
        state = random.integers(levels, *parts.shape).where(is_noisy, parts)
        sites = random.subset(is_known.nonzero(), _CURVATURE_SITES)
        conditionals = Conditionals(features, state, sites)

        two_levels = torch.stack([conditionals.observed, random.integers(levels, len(sites))])
        entries = conditionals.entries[conditionals.picks.long(), two_levels[..., None]]
        by_feature = entries.split([len(feature.sites) for feature in features], 2)
        changes = []
        first_bin = 0
        for (feature, table), own_entries in zip(covered, by_feature, strict=True):
            # A clique that does not exist has an entry beyond all tables, and gets the zeros.
            with_zeros = fn.pad(table, (0, 0, 0, 1)).to(parts.device)
            bins = (own_entries - first_bin).clamp(max=feature.bins)
            before, after = looked_up(with_zeros, bins).sum(2)
            changes.append(after - before)
            first_bin += feature.bins
        by_site = torch.cat(changes, 1)
        return by_site.T @ by_site / (2 * len(sites))


def _level_functions(pairs: Tensor, levels: int) -> Tensor:
    """Return the (Q, Q) functions of a level, from the one that best explains the pairs down.

    This is a correspondence analysis of their (N, Q * Q) frequencies. For a Gaussian texture it
    gives Hermite's polynomials, and it needs no order of the levels, so it serves a palette too.
    """
    joints = pairs.double().view(-1, levels, levels)
    joints = torch.cat([joints, joints.mT])
    marginal = joints.sum(1).mean(0)
    roots = (marginal + _EVEN_SHARE_OF_LEVELS / levels).sqrt()
    independent = joints.sum(2, keepdim=True) * joints.sum(1, keepdim=True)
    dependences = (joints - independent) / roots[:, None] / roots
    _, vectors = torch.linalg.eigh((dependences @ dependences.mT).sum(0))
    functions = vectors.flip(1) / roots[:, None]
    return (functions - marginal @ functions).float()


def _of_pair(feature: Feature, histogram: Tensor, functions: Tensor, is_centered: bool) -> Tensor:
    """Return a co-occurrence's (bins, width) directions: products of its pixels' functions."""
    levels = feature.levels
    count = min(_FAR_FUNCTIONS if is_far_pair(feature) else _NEAR_FUNCTIONS, levels - 1)
    first = functions[:, :count]
    products = torch.einsum("ak,bl->klab", first, first).reshape(-1, 1, levels, levels)
    if is_centered:
        products = Centering(histogram.view(1, levels, levels), histogram.device)(products)
    directions = products.flatten(1).T
    # Near pixels are so alike that the products hardly vary, and are nearly the same.
    return directions if is_far_pair(feature) else _orthonormal(directions, histogram)


def _of_line(feature: Feature, histogram: Tensor) -> Tensor:
    """Return (bins, width) directions that are linear between knots, if the bins lie on a line."""
    if len(feature.ordered_shape()) != 1:
        return torch.zeros(feature.bins, 0)
    mode = int(histogram.argmax())
    knots = np.arange(feature.bins)
    if feature.offsets:
        # The cube root of a density is the spacing at which a quantizer errs least.
        weights = (histogram.numpy() + _LEAST_VARIANCE) ** (1 / 3)
        places = weights.cumsum() - weights / 2
        count = _FAR_KNOTS if is_far_pair(feature) else _NEAR_KNOTS
        spaced = np.interp(np.linspace(places[0], places[-1], count), places, knots)
        knots = np.union1d(spaced.round(), [mode])
    hats = np.stack([np.interp(np.arange(feature.bins), knots, knots == x) for x in knots], 1)
    others = torch.from_numpy(hats[:, knots != mode]).float()  # all together make a constant
    return _orthonormal(others - histogram @ others, histogram)


def _orthonormal(directions: Tensor, histogram: Tensor) -> Tensor:
    """Make (bins, width) directions uncorrelated, and of unit variance, in the texture."""
    weights = histogram.double() + _EVEN_SHARE_OF_BINS / len(histogram)
    directions = directions.double()
    covariance = directions.T @ (weights[:, None] * directions)
    covariance.diagonal().add_(_LEAST_VARIANCE)
    factor = torch.linalg.cholesky(covariance)
    return torch.linalg.solve_triangular(factor.T, directions, upper=True, left=False).float()


def _decays(feature: Feature, width: int) -> Tensor:
    """Return the (width,) relative decays of a table's directions."""
    if not feature.offsets:
        return torch.full((width,), _MARGINAL_DECAY)
    is_far = is_far_pair(feature)
    decays = torch.full((width,), _FAR_DECAY if is_far else _NEAR_DECAY)
    if is_full_pair(feature):
        decays[1:] = _FAR_HIGHER_DECAY if is_far else _NEAR_HIGHER_DECAY
    return decays
