"""Classification against 20 textons as in the FRAME thesis, segmentation of mosaics, and times."""

import torch
from torch import Tensor

import texmgrf
from benchmarks.common import crops, header, row, timed
from texmgrf.ops.clustering import nearest

NAMES = ["D4", "D6", "D9", "D16", "D21", "D29", "D53", "D55", "D77", "D93"]
SIDE = 32
PIECES = 100  # to classify, from each scan
MOSAICS = 6


def standardized(name: str) -> Tensor:
    image = texmgrf.load_texture(name)
    return ((image - image.mean()) / image.std() * 0.15 + 0.5).clamp(0, 1)


def mosaic_accuracy(classifier: texmgrf.Classifier, scans: list[Tensor], seed: int) -> float:
    """Five Voronoi cells, of five textures; the classifier knows all ten."""
    chosen = torch.randperm(len(scans))[:5]
    line = torch.arange(256.0)
    pixels = torch.cartesian_prod(line, line)
    regular_centers = torch.tensor([[64, 64], [64, 192], [192, 64], [192, 192], [128, 128]])
    centers = regular_centers + 15 * torch.randn(5, 2)
    truth = chosen[nearest(pixels, centers)].view(256, 256)
    pieces = torch.cat([crops(scan[:, 320:], 256, 1, seed)[0] for scan in scans])
    mosaic = pieces.gather(0, truth[None])
    return float((classifier.segment(mosaic) == truth).float().mean())


def main() -> None:
    torch.manual_seed(0)
    scans = [standardized(name) for name in NAMES]
    tops = {name: scan[:, :320] for name, scan in zip(NAMES, scans, strict=True)}
    test = torch.cat([crops(scan[:, 320:], SIDE, PIECES) for scan in scans])
    classifier, seconds = timed(texmgrf.Classifier.fit, tops)
    frame = texmgrf.Classifier.fit(tops, recipe="frame", method="energy")
    predictions = {
        "20 textons": texmgrf.Classifier.fit(tops, method="textons").scores(test).argmax(1),
        "The thesis's rule, on FRAME models": frame.scores(test).argmax(1),
    }
    for method in ("energy", "conditional", "combined"):
        predictions[f"`{method}`"] = classifier.scores(test, method=method).argmax(1)
    truth = torch.arange(len(test)) // PIECES
    header("Classifier", "Accuracy")
    for label, found in predictions.items():
        row(label, f"{(found == truth).float().mean():.1%}")

    header("Measure", "Result")
    mosaics = torch.tensor([mosaic_accuracy(classifier, scans, seed) for seed in range(MOSAICS)])
    row("Mosaic pixels right", f"{mosaics.mean():.1%} (worst {mosaics.min():.1%})")
    row("Fitting one class, 320x640", f"{seconds / len(NAMES):.1f} s")


if __name__ == "__main__":
    main()
