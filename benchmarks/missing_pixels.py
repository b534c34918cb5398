"""PSNR in dB with 70% of the pixels missing: 96x96 pieces that the models have not seen."""

import sys

import numpy as np
import torch
from skimage.restoration import inpaint_biharmonic
from torch import Tensor

import texmgrf
from benchmarks.common import header, row
from benchmarks.denoising import psnr
from texmgrf.parts.mgrf.fields import Fields

TEXTURES = ("D77", "D101", "D103", "D112")
MISSING_SHARE = 0.7


def descend(
    prior: texmgrf.TexturePrior, start: Tensor, missing: Tensor, steps: int = 200
) -> Tensor:
    """Fill the missing pixels by gradient descent on the energy."""
    image = start.clone().requires_grad_()
    optimizer = torch.optim.Adam([image], lr=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        prior(image.where(missing, start)).backward()
        optimizer.step()
        schedule.step()
        with torch.no_grad():
            image.clamp_(0, 1)
    return image.detach()


def main() -> None:
    torch.manual_seed(0)
    header("Texture", "Prior", "Without its Gaussian field", "Biharmonic")
    table = []
    for name in sys.argv[1:] or TEXTURES:
        scan = texmgrf.load_texture(name)
        truth = scan[:, -240:-144, -240:-144]
        model = texmgrf.fit(scan[:, :256, :256], "restoration")
        field_alone = texmgrf.TextureModel("field", model.mean, [model.require(Fields)])
        missing = torch.rand(truth.shape[1:]) < MISSING_SHARE
        start = truth.where(~missing, truth[:, ~missing].mean())
        results = [descend(texmgrf.TexturePrior(x), start, missing) for x in (model, field_alone)]
        smooth = inpaint_biharmonic(start.numpy(), missing.numpy(), channel_axis=0)
        results.append(torch.from_numpy(smooth))
        table.append([psnr(result, truth) for result in results])
        row(name, *(f"{value:.2f}" for value in table[-1]))
    row("Mean", *(f"{value:.2f}" for value in np.mean(table, 0)))


if __name__ == "__main__":
    main()
