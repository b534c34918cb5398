"""`TextureLoss`: its time beside a Gram loss on ResNet-18, and how it ranks fakes."""

import statistics
import sys
from collections.abc import Callable

import torch
import torchvision
from torch import Tensor, nn
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import header, row, timed

SIDE = 256
REPEATS = 40
SCANS: tuple[int, ...] = (
    1,
    4,
    6,
    9,
    14,
    16,
    17,
    19,
    20,
    21,
    29,
    53,
    55,
    66,
    68,
    76,
    77,
    80,
    82,
    93,
    97,
)
SCANS += (101, 103, 104, 112)
CORNERS = ((400, 400), (400, 60), (100, 380))  # of pieces outside the source


class GramLoss(nn.Module):
    """On ResNet-18's stem and the two stages after it. Only its time counts, so it is untrained."""

    def __init__(self, target: Tensor) -> None:
        super().__init__()
        network = torchvision.models.resnet18().eval().requires_grad_(False)
        stem = nn.Sequential(network.conv1, network.bn1, network.relu)
        first = nn.Sequential(network.maxpool, network.layer1)
        self.stages = nn.ModuleList([stem, first, network.layer2])
        self.targets = self.grams(target)

    def grams(self, maps: Tensor) -> list[Tensor]:
        grams = []
        for stage in self.stages:
            maps = stage(maps)
            flat = maps.flatten(2)
            grams.append(flat @ flat.mT / flat.shape[2])
        return grams

    def forward(self, batch: Tensor) -> Tensor:
        pairs = zip(self.grams(batch), self.targets, strict=True)
        return torch.stack([fn.mse_loss(found, wanted) for found, wanted in pairs]).sum()


def _step(loss: Callable[[Tensor], Tensor], batch: Tensor) -> None:
    loss(batch.clone().requires_grad_()).sum().backward()


def speed() -> None:
    """The loss and its gradient for one color image, the two losses taking turns."""
    names = ("gravel", "grass", "brick")
    source = torch.cat([texmgrf.load_texture(name)[:, :SIDE, :SIDE] for name in names])
    losses = [texmgrf.TextureLoss(texmgrf.fit(source)), GramLoss(source[None])]
    batch = torch.rand(1, 3, SIDE, SIDE)
    rounds = [[timed(_step, loss, batch)[1] for loss in losses] for _ in range(REPEATS)]
    header("`TextureLoss`, ms", "Gram loss, ms")
    row(*(f"{1000 * statistics.median(seconds):.0f}" for seconds in zip(*rounds, strict=True)))


def fakes_of(piece: Tensor, darkening: float = 0.25) -> dict[str, Tensor]:
    """Spoil a (1, H, W) piece of a texture in several ways, each by its name."""
    centered = piece - piece.mean()
    phases = torch.fft.rfft2(torch.randn_like(piece)).sgn()
    return {
        "Random phases": piece.mean() + torch.fft.irfft2(torch.fft.rfft2(centered) * phases),
        "Blurred": fn.avg_pool2d(piece, 3, 1, 1, count_include_pad=False),
        "Noisy": piece + 0.1 * torch.randn_like(piece),
        "Darker": piece - darkening,
        "Flatter": piece - 0.4 * centered,
        "Shuffled": piece.flatten()[torch.randperm(piece.numel())].view_as(piece),
    }


def fakes() -> None:
    """The loss of three unseen pieces of each scan, and of spot noise of the source."""
    unneeded = ("layout", "textons", "coarse_to_fine", "patch_prior")
    overrides = ("selectors=[]", "calibration=none", *(f"parts.{x}=false" for x in unneeded))
    recipe = texmgrf.load_recipe("default", *overrides)
    header("Scan", *(f"Piece at {corner}" for corner in CORNERS), "Spot noise")
    wins = 0
    for number in SCANS:
        scan = texmgrf.load_texture(f"D{number}")
        source = scan[:, :320, :320]
        pieces = [scan[:, y : y + 160, x : x + 160] for y, x in CORNERS]
        spot_noise = fakes_of(source)["Random phases"][:, :160, :160]
        losses = texmgrf.TextureLoss(texmgrf.fit(source, recipe))(
            torch.stack([*pieces, spot_noise])
        )
        wins += int((losses[:-1] < losses[-1]).sum())
        row(f"D{number}", *(f"{value:.2f}" for value in losses))
    print(f"{wins} of {len(SCANS) * len(CORNERS)} pieces beat spot noise.")


if __name__ == "__main__":
    torch.manual_seed(0)
    jobs = {"speed": speed, "fakes": fakes}
    for job in sys.argv[1:] or jobs:
        jobs[job]()
