"""PSNR in dB at sigma 25/255: 192x192 pieces, with models learned from the other half of a scan."""

import numpy as np
import torch
from skimage.restoration import denoise_tv_chambolle
from torch import Tensor

import texmgrf
from benchmarks.common import header, row

TEXTURES = ("D21", "D77", "D101", "D103", "D29")
SIGMA = 25 / 255


def descend(prior: texmgrf.TexturePrior, noisy: Tensor, steps: int = 60) -> Tensor:
    """Denoise by gradient descent on the negative log posterior."""
    image = noisy[None].clone().requires_grad_()
    optimizer = torch.optim.Adam([image], lr=0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        misfit = (image - noisy).square().sum() / (2 * SIGMA**2)
        loss = misfit + prior(image).sum()
        loss.backward()
        optimizer.step()
        schedule.step()
    return image.detach()[0]


def psnr(image: Tensor, truth: Tensor) -> float:
    return float(-10 * (image - truth).square().mean().log10())


def main() -> None:
    torch.manual_seed(0)
    header(
        "Texture",
        "`denoise`",
        "Field alone",
        "Patches alone",
        "Sigma estimated",
        "Prior",
        "Best TV",
    )
    table = []
    for name in TEXTURES:
        scan = texmgrf.load_texture(name)
        truth = scan[:, 400:592, 200:392]
        model = texmgrf.fit(scan[:, :320], "restoration")
        noisy = truth + SIGMA * torch.randn_like(truth)
        results = [texmgrf.denoise(noisy, model, SIGMA, patch_weight=w) for w in (None, 0, 1)]
        results.append(texmgrf.denoise(noisy, model))
        results.append(descend(texmgrf.TexturePrior(model), noisy))
        smoothed = [denoise_tv_chambolle(noisy[0].numpy(), w) for w in np.geomspace(0.02, 0.15, 8)]
        best_tv = max(psnr(torch.from_numpy(image), truth) for image in smoothed)
        table.append([*(psnr(result, truth) for result in results), best_tv])
        row(name, *(f"{value:.2f}" for value in table[-1]))
    row("Mean", *(f"{value:.2f}" for value in np.mean(table, 0)))


if __name__ == "__main__":
    main()
