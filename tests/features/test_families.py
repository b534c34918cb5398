"""The bins of co-occurrences, differences and binary patterns."""

import numpy as np
import torch
from skimage.feature import graycomatrix, local_binary_pattern

from texmgrf import features as ft


def test_cooccurrence_counts_match_scikit_image():
    state = torch.randint(8, (1, 30, 41))
    for offset, angle in [((0, 3), 0), ((3, 0), np.pi / 2)]:
        theirs = graycomatrix(state[0].byte().numpy(), [3], [angle], 8, normed=True)[..., 0, 0]
        np.testing.assert_allclose(ft.Cooccurrence(8, [offset])(state).view(8, 8).T, theirs, 1e-5)


def test_binary_pattern_counts_match_scikit_image():
    state = torch.randint(8, (1, 30, 41))
    # Its bit is neighbor >= center; on the negative, that is the complement of ours.
    codes = local_binary_pattern(7 - state[0].byte().numpy(), 4, 2)[2:-2, 2:-2]
    theirs = np.bincount(15 - codes.astype(int).ravel(), minlength=16) / codes.size
    ours = ft.BinaryPattern(8, [(0, 2), (-2, 0), (0, -2), (2, 0)])(state)[0]
    np.testing.assert_allclose(ours, theirs, 1e-5)


def test_difference_and_equality_bins():
    state = torch.tensor([[[1, 4, 2]]])
    assert ft.GrayLevelDifference(8, (0, 2))(state).argmax() == 2 - 1 + 7
    assert ft.BinaryEquality(8, [(0, 1), (0, 2)], threshold=1)(state).argmax() == 0b10
