"""Classification, against logistic regression on ResNet-18's pooled features."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

import texmgrf
from benchmarks.common import crops, header, row
from benchmarks.peers.networks import resnet_maps
from benchmarks.recognition import NAMES, standardized
from texmgrf.io.folders import files_in

Batches = Mapping[str, Sequence[Tensor]]  # by class; each is (B, C, H, W)
_TESTS = 30  # images a class


def _features(classes: Batches) -> tuple[np.ndarray, list[str]]:
    named = [(name, batch) for name, batches in classes.items() for batch in batches]
    pooled = [torch.cat([x.mean((2, 3)) for x in resnet_maps(batch)], 1) for _, batch in named]
    labels = [name for name, batch in named for _ in batch]
    return torch.cat(pooled).sqrt().numpy(), labels


def _accuracies(classifier: texmgrf.Classifier, taught: Batches, tests: Batches) -> list[str]:
    from sklearn import linear_model, pipeline, preprocessing

    scaler = preprocessing.StandardScaler()
    regression = linear_model.LogisticRegression(max_iter=1000)
    rival = pipeline.make_pipeline(scaler, regression).fit(*_features(taught))
    right = [
        found == name for name, batches in tests.items() for found in classifier.predict(batches)
    ]
    return [f"{sum(right) / len(right):.1%}", f"{rival.score(*_features(tests)):.1%}"]


def materials(folder: str) -> None:
    """a folder of photographs for each class, such as KTH-TIPS, against ResNet-18"""
    classes = {}
    generator = torch.Generator().manual_seed(0)
    for place in sorted(path for path in Path(folder).iterdir() if path.is_dir()):
        paths = list(files_in(place).values())
        order = torch.randperm(len(paths), generator=generator).tolist()
        classes[place.name] = [texmgrf.read_image(paths[x]).mean(0)[None, None] for x in order]
    tests = {name: images[:_TESTS] for name, images in classes.items()}
    header("Examples a class", "`patterns`", "ResNet-18")
    for count in (5, 20):
        taught = {name: images[_TESTS:][:count] for name, images in classes.items()}
        row(count, *_accuracies(texmgrf.Classifier.fit(taught, method="patterns"), taught, tests))


def pieces(*names: str) -> None:
    """16x16 pieces of Brodatz scans of equal mean and contrast, against ResNet-18"""
    halves = {name: standardized(name).chunk(2, 1) for name in names or NAMES}
    classifier = texmgrf.Classifier.fit({name: top for name, (top, _) in halves.items()})
    taught = {name: [crops(top, 16, 300)] for name, (top, _) in halves.items()}
    tests = {name: [crops(bottom, 16, 100)] for name, (_, bottom) in halves.items()}
    header("Scans", "`combined`", "ResNet-18")
    row(len(halves), *_accuracies(classifier, taught, tests))
