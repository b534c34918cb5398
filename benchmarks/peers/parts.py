"""Whole parts, judged image by image, against the nearest clean feature of a pretrained network."""

from pathlib import Path

import torch
from torch import Tensor
from torchvision.transforms.v2.functional import resize

import texmgrf
from benchmarks.common import header, row
from benchmarks.peers.defects import PEERS, Describe, feature_bank, nearest_distances
from texmgrf.io.folders import files_in
from texmgrf.report.scores import ranking_scores

_PEERS_SIZE = [224, 224]
_BANK = 40_000  # features


def _peer_scores(describe: Describe, good: list[Tensor], tests: list[Tensor]) -> Tensor:
    """Each test image's greatest distance to a feature of the good ones."""
    bank = feature_bank(describe, (resize(image, _PEERS_SIZE) for image in good), _BANK)
    maps = (nearest_distances(describe, bank, resize(image, _PEERS_SIZE)) for image in tests)
    return torch.stack([distances.max() for distances in maps])


def _one_set(folder: Path) -> Tensor:
    """The image AUROC of `inspection` and each peer; the shares caught and falsely flagged."""
    good = [texmgrf.read_image(path) for path in files_in(folder / "train" / "good").values()]
    files = files_in(folder / "test")
    tests = [texmgrf.read_image(path) for path in files.values()]
    flawed = torch.tensor([not name.startswith("good/") for name in files])
    if flawed.all() or not flawed.any():
        raise SystemExit(f"{folder / 'test'} needs images both in good/ and in another folder.")

    model = texmgrf.fit(good, "inspection")
    found = [texmgrf.detect_defects(image, model) for image in tests]
    scores = [torch.stack([one.pred_score / one.threshold for one in found])]
    scores += [_peer_scores(describe, good, tests) for describe in PEERS]
    aurocs = [ranking_scores(flawed, method)[0] for method in scores]
    flagged = torch.stack([one.pred_label for one in found]).float()
    return torch.tensor([*aurocs, flagged[flawed].mean(), flagged[~flawed].mean()])


def compare(folder: str) -> None:
    """each set of whole parts in the folder, in MVTec's layout, against ResNet-18 and DINOv2"""
    sets = [tests.parent for tests in sorted(Path(folder).rglob("test"))]
    if not sets:
        raise SystemExit(f"{folder} holds no set with train/good and test.")
    print("Image AUROC, and the shares that `inspection` flags at its default threshold.")
    header("Set", "`inspection`", "ResNet-18", "DINOv2", "Caught", "Falsely flagged")
    table = []

    def show(label: str, figures: Tensor) -> None:
        *aurocs, caught, false = figures.tolist()
        row(label, *(f"{auroc:.3f}" for auroc in aurocs), f"{caught:.0%}", f"{false:.0%}")

    for one in sets:
        table.append(_one_set(one))
        show(one.name, table[-1])
    show("Mean", torch.stack(table).mean(0))
