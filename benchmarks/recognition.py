"""Classification against 20 textons as in the FRAME thesis, segmentation of mosaics, and times."""

import torch
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import crops, header, row, timed
from texmgrf.features import paper_bank
from texmgrf.images.quantizers import k_means, nearest

NAMES = ["D4", "D6", "D9", "D16", "D21", "D29", "D53", "D55", "D77", "D93"]
SIDE, PIECES, TEXTONS, MOSAICS = 32, 100, 20, 6


def standardized(name: str) -> Tensor:
    image = texmgrf.load_texture(name)
    return ((image - image.mean()) / image.std() * 0.15 + 0.5).clamp(0, 1)


def texton_predictions(train: Tensor, test: Tensor) -> Tensor:
    """The class of the training piece with the nearest texton histogram, by chi-square."""
    bank = torch.stack(
        [fn.pad(k, ((17 - len(k)) // 2,) * 4) for k in paper_bank().values()]
    ).float()

    def responses(pieces: Tensor) -> Tensor:
        return fn.conv2d(pieces - 0.5, bank[:, None], padding=4).movedim(1, -1).flatten(0, 2)

    sample = responses(train)[::17]
    centers = k_means(sample, sample[torch.randperm(len(sample))[:TEXTONS]], rounds=20)
    known, asked = (
        fn.one_hot(nearest(responses(pieces), centers), TEXTONS)
        .view(len(pieces), -1, TEXTONS)
        .sum(1)
        for pieces in (train, test)
    )
    distances = ((asked[:, None] - known) ** 2 / (asked[:, None] + known + 1e-9)).sum(2)
    return distances.argmin(1) // PIECES


def mosaic_accuracy(classifier: texmgrf.Classifier, scans: list[Tensor], seed: int) -> float:
    """Five Voronoi cells, of five textures; the classifier knows all ten."""
    chosen, pixels = (
        torch.randperm(len(scans))[:5],
        torch.cartesian_prod(*[torch.arange(256.0)] * 2),
    )
    centers = torch.tensor(
        [[64, 64], [64, 192], [192, 64], [192, 192], [128, 128]]
    ) + 15 * torch.randn(5, 2)
    truth = chosen[nearest(pixels, centers)].view(256, 256)
    mosaic = torch.cat([crops(scan[:, 320:], 256, 1, seed)[0] for scan in scans]).gather(
        0, truth[None]
    )
    return float((classifier.segment(mosaic) == truth).float().mean())


def main() -> None:
    torch.manual_seed(0)
    scans = [standardized(name) for name in NAMES]
    tops = {name: scan[:, :320] for name, scan in zip(NAMES, scans, strict=True)}
    train = torch.cat([crops(top, SIDE, PIECES) for top in tops.values()])
    test = torch.cat([crops(scan[:, 320:], SIDE, PIECES) for scan in scans])
    classifier, seconds = timed(texmgrf.Classifier.fit, tops)
    frame = texmgrf.Classifier.fit(tops, recipe="frame", method="energy")
    predictions = {
        "20 textons": texton_predictions(train, test),
        "The thesis's rule, on FRAME models": frame.scores(test).argmax(1),
        **{
            f"`{m}`": classifier.scores(test, method=m).argmax(1)
            for m in ("energy", "conditional", "combined")
        },
    }
    header("Classifier", "Accuracy")
    for label, found in predictions.items():
        row(label, f"{(found == torch.arange(len(test)) // PIECES).float().mean():.1%}")
    header("Measure", "Result")
    mosaics = torch.tensor([mosaic_accuracy(classifier, scans, seed) for seed in range(MOSAICS)])
    row("Mosaic pixels right", f"{mosaics.mean():.1%} (worst {mosaics.min():.1%})")
    row("Fitting one class, 320x640", f"{seconds / len(NAMES):.1f} s")
    model, large = (
        texmgrf.fit(tops["D77"], "restoration"),
        scans[8].repeat(1, 2, 2)[:, :1024, :1024],
    )
    row("Inspecting 1024x1024", f"{timed(texmgrf.detect_defects, large, model)[1]:.1f} s")


if __name__ == "__main__":
    main()
