"""The FRAME thesis's baseline classifier: histograms of textons, scored by a linear SVM.

A texton is the center of a cluster of filter responses. Each pixel counts for its nearest one.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.banks import paper_bank
from texmgrf.ops.clustering import k_means, nearest
from texmgrf.ops.patches import fullest, sample_patches
from texmgrf.recognition.examples import MaskedImage
from texmgrf.support.errors import InputError, tensor_of_shape
from texmgrf.support.optimization import minimize
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

_TEXTONS = 20  # as in the thesis
_WINDOW_SIDE = 32  # likewise; each such window of an example is one sample
_MOST_WINDOWS = 100  # of a class, as the thesis trains on
_KERNEL_SIDE = 17  # every filter is padded to this
_CLUSTERED_RESPONSES = 4000  # from each class
_CLUSTERING_ROUNDS = 20
_MARGIN_COST = 100.0  # the SVM's C: histograms of unit length lie close together
_SVM_STEPS = 300
_DEVIATION_OFFSET = 0.01  # keeps the deviation of a class's distances above zero
_MOST_SIDE = 512  # a larger image is cropped before it is scored


class TextonModel(Stored):
    """A model of all classes, by their histograms of textons.

    Args:
        centers: The (textons, filters) textons.
        weights: The SVM's (textons + 1, classes) weights, with the biases in the last row.
        means: The (classes, textons) mean histogram of each class.
        typical: The (2, classes) mean and deviation of a window's distance from that mean.
    """

    def __init__(self, centers: Tensor, weights: Tensor, means: Tensor, typical: Tensor) -> None:
        super().__init__()
        self.centers = tensor_of_shape("centers", centers, None, len(_filter_bank())).float()
        self.means = tensor_of_shape("means", means, None, len(centers)).float()
        self.weights = tensor_of_shape("weights", weights, len(centers) + 1, len(means)).float()
        self.typical = tensor_of_shape("typical", typical, 2, len(means)).float()

    @classmethod
    def of(cls, classes: Iterable[Iterable[MaskedImage]], random: Random) -> Self:
        """Learn from each class's (C, H, W) images and their (H, W) usable pixels."""
        windows_by_class = [_sample_windows(examples, random) for examples in classes]
        centers = _find_textons(windows_by_class, random)
        histograms_by_class = [
            torch.stack([_histogram(responses, centers) for responses in _responses(windows)])
            for windows in windows_by_class
        ]
        weights = _fit_svm(histograms_by_class)
        means = torch.stack([histograms.mean(0) for histograms in histograms_by_class])
        typical = [_typical_distance(histograms) for histograms in histograms_by_class]
        return cls(centers, weights, means, torch.stack(typical, 1))

    def forward(self, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        """Score a (C, H, W) image with (H, W) usable pixels.

        Returns:
            The (classes,) scores. Then, for each class, by how many deviations the image lies
            farther from its mean than its own windows do.
        """
        rows = fullest(known.sum(1), _MOST_SIDE)
        columns = fullest(known.sum(0), _MOST_SIDE)
        responses = _responses(image[None, :, rows, columns])[0]
        histogram = _histogram(responses[known[rows, columns].flatten()], self.centers)

        scores = histogram @ self.weights[:-1] + self.weights[-1]
        distances = (histogram - self.means).norm(dim=1)
        usual_distances, deviations = self.typical
        return scores, ((distances - usual_distances) / deviations).clamp(min=0)


@functools.cache
def _filter_bank() -> Tensor:
    """Return the (filters, 1, side, side) kernels."""
    kernels = []
    for kernel in paper_bank().values():
        margin = (_KERNEL_SIDE - len(kernel)) // 2
        kernels.append(fn.pad(kernel, (margin,) * 4))
    return torch.stack(kernels).float()[:, None]


def _responses(images: Tensor) -> Tensor:
    """Return the (B, h * w, filters) responses to the gray of (B, C, h, w) images."""
    padded = fn.pad(images.mean(1, keepdim=True), (_KERNEL_SIDE // 2,) * 4, "replicate")
    return fn.conv2d(padded, _filter_bank().to(images)).flatten(2).mT


def _histogram(responses: Tensor, centers: Tensor) -> Tensor:
    """Return the square root of each texton's frequency among (N, filters) responses."""
    counts = nearest(responses, centers).bincount(minlength=len(centers))
    return (counts / len(responses)).sqrt()


def _sample_windows(examples: Iterable[MaskedImage], random: Random) -> Tensor:
    """Draw (N, 1, side, side) wholly known gray windows from the images of one class."""
    windows = [
        sample_patches(image.mean(0)[None, None], known[None], _WINDOW_SIDE, _MOST_WINDOWS, random)
        for image, known in examples
    ]
    if sum(map(len, windows)) == 0:
        raise InputError(
            f"A class has no whole area of {_WINDOW_SIDE}x{_WINDOW_SIDE}, which textons need."
        )
    chosen = random.subset(torch.cat(windows), _MOST_WINDOWS)
    return chosen.view(-1, 1, _WINDOW_SIDE, _WINDOW_SIDE)


def _find_textons(windows_by_class: Sequence[Tensor], random: Random) -> Tensor:
    samples = [
        random.subset(_responses(windows).flatten(0, 1), _CLUSTERED_RESPONSES)
        for windows in windows_by_class
    ]
    responses = torch.cat(samples)
    first_centers = random.subset(responses, _TEXTONS)
    return k_means(responses, first_centers, rounds=_CLUSTERING_ROUNDS)


def _fit_svm(histograms_by_class: Sequence[Tensor]) -> Tensor:
    """Return (textons + 1, classes) weights that tell each class from the rest."""
    columns_of_ones = [torch.ones_like(histograms[:, :1]) for histograms in histograms_by_class]
    one_hot = torch.block_diag(*columns_of_ones)
    signs = 2 * one_hot - 1
    points = fn.pad(torch.cat(list(histograms_by_class)), (0, 1), value=1)  # 1 for the bias
    start = points.new_zeros(points.shape[1], len(histograms_by_class))

    def squared_hinge_loss(weights: Tensor) -> Tensor:
        slack = (1 - signs * (points @ weights)).clamp(min=0)
        return weights[:-1].square().sum() / 2 + _MARGIN_COST * slack.square().sum()

    return minimize(squared_hinge_loss, start, _SVM_STEPS)


def _typical_distance(histograms: Tensor) -> Tensor:
    """Return the (2,) mean and deviation of the distances of (N, textons) from their mean."""
    distances = (histograms - histograms.mean(0)).norm(dim=1)
    return torch.stack([distances.mean(), distances.std(correction=0) + _DEVIATION_OFFSET])
