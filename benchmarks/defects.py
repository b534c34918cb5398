"""Artificial defects of six kinds in 16 scans, and the false alarms on undamaged pieces."""

import math

import torch
from scipy.stats import mannwhitneyu
from torch import Tensor

import texmgrf
from benchmarks.common import crops, header, row
from texmgrf.ops.smoothing import blurred

GROUPS = {
    "Regular": ("D1", "D6", "D16", "D17", "D21", "D53", "D55", "D77"),
    "Irregular": ("D4", "D9", "D19", "D29", "D82", "D93", "D103", "D104"),
}
KINDS = ("crack", "haze", "defocus", "grain", "foreign", "slip")
SIDE = 160
EACH = 4  # damaged pieces of each kind, from one scan
CLEAN = 24  # undamaged pieces from one scan


def damaged(piece: Tensor, kind: str, foreign: Tensor) -> tuple[Tensor, Tensor]:
    """A (1, H, W) piece with a soft-edged ellipse of damage, and its (H, W) mask."""
    y, x = (torch.arange(SIDE) - torch.randint(30, SIDE - 30, ()) for _ in range(2))
    angle = math.pi * torch.rand(())
    radius = 7 + 6 * torch.rand(())
    along = x * angle.cos() + y[:, None] * angle.sin()
    across = y[:, None] * angle.cos() - x * angle.sin()
    length, width = (2.0, 0.15) if kind == "crack" else (1.5, 0.67)
    mask = torch.hypot(along / length, across / width) < radius
    damage = {
        "crack": piece.quantile(0.03),
        "haze": 0.7 * piece + 0.3,
        "defocus": blurred(piece, 1.0),
        "grain": piece + 0.3 * piece.std() * torch.randn_like(piece),
        "foreign": (foreign - foreign.mean()) / foreign.std() * piece.std() + piece.mean(),
        "slip": piece.roll((5, 3), (1, 2)),
    }[kind]
    opacity = blurred(mask.float(), 0.7)
    return piece.lerp(damage.expand_as(piece), opacity).clamp(0, 1), mask


def measure(name: str, foreign: Tensor) -> list[float]:
    """The share caught of each kind, the false alarms, and the pixel AUROC."""
    top, bottom = texmgrf.load_texture(name).chunk(2, 1)
    model = texmgrf.fit(top, "restoration")
    pieces = crops(bottom, SIDE, EACH * len(KINDS) + CLEAN)
    cases = [
        damaged(piece, kind, foreign) for piece, kind in zip(pieces, KINDS * EACH, strict=False)
    ]
    images = torch.stack([image for image, _ in cases])
    masks = torch.stack([mask for _, mask in cases])

    found = texmgrf.detect_defects(images, model)
    caught = found.pred_label.view(EACH, -1).float().mean(0)
    inside = found.anomaly_map[masks]
    outside = found.anomaly_map[~masks][::7]
    auroc = mannwhitneyu(inside, outside).statistic / len(inside) / len(outside)
    alarms = texmgrf.detect_defects(pieces[-CLEAN:], model).pred_label.float().mean()
    return [*caught.tolist(), float(alarms), float(auroc)]


def main() -> None:
    torch.manual_seed(0)
    foreign = texmgrf.load_texture("grass")[:, :SIDE, :SIDE]
    header("Scans", *map(str.title, KINDS), "False alarms", "Pixel AUROC")
    for label, names in GROUPS.items():
        by_scan = torch.tensor([measure(name, foreign) for name in names])
        *shares, auroc = by_scan.mean(0).tolist()
        row(label, *(f"{share:.0%}" for share in shares), f"{auroc:.3f}")


if __name__ == "__main__":
    main()
