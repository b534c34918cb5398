"""Denoising against BM3D, and the default synthesis against Portilla-Simoncelli."""

import numpy as np
import torch
from torch import Tensor

import texmgrf
from benchmarks.common import header, row, source, timed
from benchmarks.denoising import SIGMA, psnr
from benchmarks.peers.networks import frechet

# No setting of the denoiser was chosen on these.
_UNSEEN = ("D1", "D14", "D17", "D20", "D53", "D66", "D76", "D80", "D97", "D104")


def denoising(*names: str) -> None:
    """192x192 pieces of Brodatz scans at sigma 25/255, against BM3D"""
    import bm3d

    header("Scan", "`denoise`, dB", "BM3D, dB")
    table = []
    for name in names or _UNSEEN:
        top, bottom = texmgrf.load_texture(name).chunk(2, 1)
        truth = bottom[:, 80:272, 200:392]
        noisy = truth + SIGMA * torch.randn(truth.shape, generator=torch.manual_seed(0))
        ours = texmgrf.denoise(noisy, texmgrf.fit(top, "restoration"), SIGMA)
        theirs = torch.from_numpy(bm3d.bm3d(noisy[0].numpy(), SIGMA))
        table.append([psnr(ours, truth), psnr(theirs, truth)])
        row(name, *(f"{value:.2f}" for value in table[-1]))
    row("Mean", *(f"{value:.2f}" for value in np.mean(table, 0)))


def _ours(image: Tensor) -> Tensor:
    return texmgrf.synthesize(texmgrf.fit(image))


def _portilla_simoncelli(image: Tensor) -> Tensor:
    """plenoptic's, with 100 L-BFGS steps of 10 evaluations."""
    import plenoptic

    torch.manual_seed(0)
    metamer = plenoptic.Metamer(image[None], plenoptic.models.PortillaSimoncelli(image.shape[1:]))
    options = {"max_iter": 10, "max_eval": 10, "line_search_fn": "strong_wolfe"}
    metamer.setup(optimizer=torch.optim.LBFGS, optimizer_kwargs={"lr": 1, **options})
    metamer.synthesize(max_iter=100, stop_criterion=0)
    return metamer.metamer.detach()[0]


def synthesis(*names: str) -> None:
    """256x256 of Brodatz scans by the default recipe, against Portilla-Simoncelli"""
    header("Scan", "Texture distance", "Portilla-Simoncelli's", "Seconds", "Its seconds")
    texmgrf.synthesize(texmgrf.fit(source("gravel")[:, :96, :96]), (32, 32))  # compiles
    for name in names or ("D20", "D29", "D112"):
        image = source(name)
        runs = [timed(make, image) for make in (_ours, _portilla_simoncelli)]
        distances = (f"{frechet(image, made.clamp(0, 1)):.3f}" for made, _ in runs)
        row(name, *distances, *(f"{seconds:.0f}" for _, seconds in runs))
