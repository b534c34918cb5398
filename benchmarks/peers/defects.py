"""Real defects, against the distance to the nearest clean feature of a pretrained network."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional as fn
from torchvision.transforms.v2.functional import resize

import texmgrf
from benchmarks.common import header, row
from benchmarks.peers.networks import dino_map, resnet_maps
from texmgrf.io.folders import files_in, mask_for
from texmgrf.ops.smoothing import blurred
from texmgrf.report.scores import ranking_scores
from texmgrf.support.randomness import Random

_BANK = 10_000  # features
Describe = Callable[[Tensor], Tensor]


def _resnet_map(image: Tensor) -> Tensor:
    """The two stages of PatchCore (Roth et al.), pooled over 3x3 places."""
    third, fourth = (stage[0] for stage in resnet_maps(image[None])[2:])
    both = torch.cat([third, resize(fourth, list(third.shape[1:]))])
    return fn.avg_pool2d(both, 3, stride=1, padding=1, count_include_pad=False)


PEERS = (_resnet_map, dino_map)


def feature_bank(describe: Describe, good: Iterable[Tensor], most: int) -> Tensor:
    """A random (N, F) sample of the features of clean images."""
    return Random(0).subset(torch.cat([describe(image).flatten(1).T for image in good]), most)


def nearest_distances(describe: Describe, bank: Tensor, image: Tensor) -> Tensor:
    """The (1, h, w) distances from an image's features to the nearest of the bank's."""
    features = describe(image)
    return torch.cdist(features.flatten(1).T, bank).amin(1).view(1, *features.shape[1:])


def _distances(describe: Describe, bank: Tensor, image: Tensor) -> Tensor:
    nearest = nearest_distances(describe, bank, image)
    return blurred(resize(nearest, list(image.shape[1:]))[0], 4.0)


def _every_other_pixel(planes: list[Tensor]) -> Tensor:
    return torch.cat([plane[::2, ::2].flatten() for plane in planes])


def _one_set(folder: Path) -> Tensor:
    """(methods, 3): pixel AUROC, pixel AP and image AUROC; the last is NaN with no clean test."""
    good = [texmgrf.read_image(path) for path in files_in(folder / "train" / "good").values()]
    tests = []
    truths = []
    for name, path in files_in(folder / "test").items():
        tests.append(texmgrf.read_image(path))
        mask_path = mask_for(name, folder / "ground_truth")
        mask = texmgrf.read_image(mask_path) if mask_path else torch.zeros_like(tests[-1])
        truths.append(mask[0] > 0.5)

    model = texmgrf.fit(good, "inspection")
    detectors: list[Describe] = [lambda image: texmgrf.detect_defects(image, model).anomaly_map]
    for describe in PEERS:
        bank = feature_bank(describe, good, _BANK)
        detectors.append(functools.partial(_distances, describe, bank))

    flawed = torch.stack([truth.any() for truth in truths])
    figures = []
    for detector in detectors:
        maps = [detector(image) for image in tests]
        by_pixel = ranking_scores(_every_other_pixel(truths), _every_other_pixel(maps))
        peaks = torch.stack([scores.max() for scores in maps])
        by_image = torch.nan if flawed.all() else ranking_scores(flawed, peaks)[0]
        figures.append([*by_pixel, by_image])
    return torch.tensor(figures)


def compare(folder: str) -> None:
    """each set in the folder, in MVTec's layout, against ResNet-18 and DINOv2"""
    print("Each cell has pixel AUROC, pixel AP and image AUROC.")
    header("Set", "`inspection`", "ResNet-18", "DINOv2")
    table = []

    def show(label: str, figures: Tensor) -> None:
        row(label, *(" ".join(f"{x:.3f}" for x in method) for method in figures.tolist()))

    for tests in sorted(Path(folder).rglob("test")):
        table.append(_one_set(tests.parent))
        show(tests.parent.name, table[-1])
    show("Mean", torch.stack(table).nanmean(0))
