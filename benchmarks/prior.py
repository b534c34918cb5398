"""Each term's share of `TexturePrior`: PSNR in dB after Adam from a flat start, at weight 1."""

import sys
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

import texmgrf
from benchmarks.common import header, row
from benchmarks.denoising import psnr
from benchmarks.inverse import SIDE, SIGMA, enlarging
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.patch_prior import PatchPrior
from texmgrf.tasks.operators import Operator

TEXTURES = ("D17", "D82")  # neither of which chose a setting
STEPS = 200

Energy = Callable[[Tensor], Tensor]


def problems() -> dict[str, tuple[Operator, float]]:
    known = torch.ones(SIDE, SIDE)
    known[32:64, 32:64] = 0
    signs = torch.randn(SIDE, SIDE).sign()
    kept = torch.rand(SIDE, SIDE) < 0.075  # complex, so 15% as many numbers as pixels

    def sensing(images: Tensor) -> Tensor:
        return torch.view_as_real(torch.fft.fft2(signs * images, norm="ortho")[..., kept])

    return {
        "Denoising": (lambda images: images, 0.1),
        "Enlarging four times": (enlarging, SIGMA),
        "A hole of 32x32": (lambda images: images * known, SIGMA),
        "Compressed sensing": (sensing, SIGMA),
    }


def energies_of(model: texmgrf.TextureModel) -> dict[str, Energy]:
    terms = model.require(PatchPrior).terms(model)
    fields = model.require(Fields)
    field = texmgrf.TexturePrior(texmgrf.TextureModel("field", model.mean, [fields]))
    parts = [fields, model.require(GaussianField)]
    whole = texmgrf.TexturePrior(model)
    return {
        "The prior": whole,
        "Its patches alone": terms.get_submodule("patches"),
        "With 15% of the nested field": lambda images: whole(images).lerp(field(images), 0.15),
        "Without `patch_prior`": texmgrf.TexturePrior(texmgrf.TextureModel("", model.mean, parts)),
    }


def descend(
    energy: Energy, operator: Operator, measured: Tensor, sigma: float, start: Tensor
) -> Tensor:
    images = start.clone().requires_grad_()
    optimizer = torch.optim.Adam([images], lr=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
    for _ in range(STEPS):
        optimizer.zero_grad()
        misfit = (operator(images) - measured).square().sum() / (2 * sigma**2)
        (misfit + energy(images).sum()).backward()
        optimizer.step()
        schedule.step()
    return images.detach()


def main() -> None:
    torch.manual_seed(0)
    operators = problems()
    scores: dict[str, list[float]] = {}
    for name in sys.argv[1:] or TEXTURES:
        scan = texmgrf.load_texture(name)
        truth = scan[None, :, 400 : 400 + SIDE, 250 : 250 + SIDE]
        model = texmgrf.fit(scan[:, :320], "restoration")
        flat = torch.full_like(truth, float(model.mean))
        for operator, sigma in operators.values():
            measured = operator(truth) + sigma * torch.randn_like(operator(truth))
            for label, energy in energies_of(model).items():
                found = descend(energy, operator, measured, sigma, flat)
                scores.setdefault(label, []).append(psnr(found, truth))
    header("Energy", *operators)
    for label, values in scores.items():
        means = np.reshape(values, (-1, len(operators))).mean(0)
        row(label, *(f"{value:.1f}" for value in means))


if __name__ == "__main__":
    main()
