"""The FRAME thesis's texton classifier: histograms of filter responses' clusters, and an SVM."""

import functools
from collections.abc import Iterable

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.banks import paper_bank
from texmgrf.images.clustering import k_means, nearest
from texmgrf.images.patches import fullest, sample_patches
from texmgrf.support.errors import InputError, shaped
from texmgrf.support.optimization import minimize
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

_TEXTONS = 20  # the thesis's
_WINDOW = 32  # likewise; each such window of an example is one sample
_MOST_WINDOWS = 100  # of a class, as the thesis trains on
_MARGIN_COST = 100.0  # the SVM's C: histograms of unit length lie close together


@functools.cache
def _bank() -> Tensor:
    kernels = paper_bank().values()
    return torch.stack([fn.pad(k, ((17 - len(k)) // 2,) * 4) for k in kernels]).float()[:, None]


def _responses(images: Tensor) -> Tensor:
    """(B, C, h, w) -> (B, h * w, filters)."""
    padded = fn.pad(images.mean(1, keepdim=True), (8,) * 4, "replicate")
    return fn.conv2d(padded, _bank().to(images)).flatten(2).mT


def _windows(examples: Iterable[tuple[Tensor, Tensor]], random: Random) -> Tensor:
    found = [
        sample_patches(x.mean(0)[None, None], known[None], _WINDOW, _MOST_WINDOWS, random)
        for x, known in examples
    ]
    if not sum(map(len, found)):
        raise InputError(f"A class has no whole area of {_WINDOW}x{_WINDOW}, which textons need.")
    return random.subset(torch.cat(found), _MOST_WINDOWS).view(-1, 1, _WINDOW, _WINDOW)


def _shares(responses: Tensor, centers: Tensor) -> Tensor:
    return (nearest(responses, centers).bincount(minlength=len(centers)) / len(responses)).sqrt()


class TextonModel(Stored):
    """Textons, a linear SVM's (textons + 1, classes) weights, and each class's mean histogram.

    `typical` is (2, classes): the mean and deviation of a window's distance from that mean.
    """

    def __init__(self, centers: Tensor, weights: Tensor, means: Tensor, typical: Tensor) -> None:
        super().__init__()
        self.centers = shaped("centers", centers, None, len(_bank())).float()
        self.means, self.classes = shaped("means", means, None, len(centers)).float(), len(means)
        self.weights = shaped("weights", weights, len(centers) + 1, len(means)).float()
        self.typical = shaped("typical", typical, 2, len(means)).float()

    @classmethod
    def of(
        cls, examples: Iterable[Iterable[tuple[Tensor, Tensor]]], random: Random
    ) -> "TextonModel":
        classes = [_windows(group, random) for group in examples]
        sample = torch.cat([random.subset(_responses(x).flatten(0, 1), 4000) for x in classes])
        centers = k_means(sample, random.subset(sample, _TEXTONS), rounds=20)
        groups = [torch.stack([_shares(one, centers) for one in _responses(x)]) for x in classes]
        signs = 2 * torch.block_diag(*(torch.ones_like(group[:, :1]) for group in groups)) - 1
        points = fn.pad(torch.cat(groups), (0, 1), value=1)
        weights = points.new_zeros(points.shape[1], len(groups), requires_grad=True)

        def loss() -> Tensor:
            slack = (1 - signs * (points @ weights)).clamp(min=0)
            return weights[:-1].square().sum() / 2 + _MARGIN_COST * slack.square().sum()

        minimize(loss, weights, 300)
        distances = [(group - group.mean(0)).norm(dim=1) for group in groups]
        typical = torch.stack(
            [torch.stack([x.mean(), x.std(correction=0) + 0.01]) for x in distances], 1
        )
        return cls(centers, weights.detach(), torch.stack([x.mean(0) for x in groups]), typical)

    def measured(self, image: Tensor, known: Tensor) -> Tensor:
        rows, columns = (fullest(known.sum(axis), 512) for axis in (1, 0))
        responses = _responses(image[None, :, rows, columns])[0]
        return _shares(responses[known[rows, columns].flatten()], self.centers)

    def forward(self, found: Tensor) -> tuple[Tensor, Tensor]:
        """One image's histogram -> (classes,) scores, and deviations beyond each class's usual."""
        deviations = ((found - self.means).norm(dim=1) - self.typical[0]) / self.typical[1]
        return found @ self.weights[:-1] + self.weights[-1], deviations.clamp(min=0)
