"""Artificial defects of six kinds in 16 scans, and the false alarms on undamaged pieces."""

import math

import torch
from scipy.stats import mannwhitneyu
from torch import Tensor

import texmgrf
from benchmarks.common import crops, header, row
from texmgrf.images.smoothing import blurred

GROUPS = {
    "Regular": ("D1", "D6", "D16", "D17", "D21", "D53", "D55", "D77"),
    "Irregular": ("D4", "D9", "D19", "D29", "D82", "D93", "D103", "D104"),
}
KINDS = ("crack", "haze", "defocus", "grain", "foreign", "slip")
SIDE, EACH, CLEAN = 160, 4, 24


def damaged(piece: Tensor, kind: str, foreign: Tensor) -> tuple[Tensor, Tensor]:
    """A (1, H, W) piece with a soft-edged ellipse of damage, and its (H, W) mask."""
    y, x = (torch.arange(SIDE) - torch.randint(30, SIDE - 30, ()) for _ in range(2))
    angle, radius = math.pi * torch.rand(()), 7 + 6 * torch.rand(())
    along = x * angle.cos() + y[:, None] * angle.sin()
    across = y[:, None] * angle.cos() - x * angle.sin()
    stretch = (2.0, 0.15) if kind == "crack" else (1.5, 0.67)
    mask = torch.hypot(along / stretch[0], across / stretch[1]) < radius
    other = {
        "crack": piece.quantile(0.03),
        "haze": 0.7 * piece + 0.3,
        "defocus": blurred(piece, 1.0),
        "grain": piece + 0.3 * piece.std() * torch.randn_like(piece),
        "foreign": (foreign - foreign.mean()) / foreign.std() * piece.std() + piece.mean(),
        "slip": piece.roll((5, 3), (1, 2)),
    }[kind]
    return piece.lerp(other.expand_as(piece), blurred(mask.float(), 0.7)).clamp(0, 1), mask


def measure(name: str, foreign: Tensor) -> list[float]:
    """The share caught of each kind, the false alarms, and the pixel AUROC."""
    top, bottom = texmgrf.load_texture(name).chunk(2, 1)
    model, pieces = texmgrf.fit(top, "restoration"), crops(bottom, SIDE, EACH * len(KINDS) + CLEAN)
    cases = [damaged(p, kind, foreign) for p, kind in zip(pieces, KINDS * EACH, strict=False)]
    images, masks = (torch.stack(part) for part in zip(*cases, strict=True))
    found = texmgrf.detect_defects(images, model)
    inside, outside = found.anomaly_map[masks], found.anomaly_map[~masks][::7]
    auroc = mannwhitneyu(inside, outside).statistic / len(inside) / len(outside)
    alarms = texmgrf.detect_defects(pieces[-CLEAN:], model).pred_label.float().mean()
    return [*found.pred_label.view(EACH, -1).float().mean(0).tolist(), float(alarms), float(auroc)]


def main() -> None:
    torch.manual_seed(0)
    foreign = texmgrf.load_texture("grass")[:, :SIDE, :SIDE]
    header("Scans", *map(str.title, KINDS), "False alarms", "Pixel AUROC")
    for label, names in GROUPS.items():
        *shares, auroc = torch.tensor([measure(name, foreign) for name in names]).mean(0).tolist()
        row(label, *(f"{share:.0%}" for share in shares), f"{auroc:.3f}")


if __name__ == "__main__":
    main()
