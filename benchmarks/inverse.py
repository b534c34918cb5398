"""`restore` on inverse problems, in dB, beside other priors; and its time and memory.

usage: python -m benchmarks.inverse [quality|speed]. The first needs the extra `peers` and deepinv.
"""

import sys
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import header, in_new_process, row, timed
from benchmarks.denoising import psnr
from texmgrf.ops.smoothing import blurred
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.posterior import Covariance, Measurements
from texmgrf.tasks.operators import Operator, measurements_of

TEXTURES = ("D6", "D53", "D82")  # none of which chose a setting
SIDE = 96
SIGMA = 0.01
_VARIATION_WEIGHTS = (2, 8, 32)


def enlarging(images: Tensor) -> Tensor:
    return fn.avg_pool2d(blurred(images, 1.5), 4)


def problems() -> dict[str, tuple[Operator, float]]:
    from deepinv.physics import Tomography

    known = torch.ones(SIDE, SIDE)
    known[32:64, 32:64] = 0
    return {
        "Enlarging four times": (enlarging, SIGMA),
        "A blur of 2 pixels": (lambda images: blurred(images, 2.0), SIGMA),
        "A hole of 32x32": (lambda images: images * known, SIGMA),
        "CT from 16 views": (Tomography(16, SIDE, normalize=False).A, 10 * SIGMA),
    }


def total_variation(given: Measurements, start: Tensor, weight: float) -> Tensor:
    images = start.clone().requires_grad_()
    optimizer = torch.optim.LBFGS([images], max_iter=150, line_search_fn="strong_wolfe")

    def cost() -> Tensor:
        optimizer.zero_grad()
        misfit = (given.measure(images) - given.values).square().sum() / (2 * given.sigma**2)
        steps = images.diff(dim=2)[..., 1:].square() + images.diff(dim=3)[..., 1:, :].square()
        total = misfit + weight * (steps + 1e-4).sqrt().sum()
        total.backward()
        return total

    optimizer.step(cost)
    return images.detach()


def plug_and_play(
    denoise: Callable[[Tensor, float], Tensor],
    given: Measurements,
    start: Tensor,
    white: Covariance,
) -> Tensor:
    """Half-quadratic splitting over eight levels, as in Zhang et al.'s DPIR."""
    images = start
    for level in np.geomspace(0.15, 0.02, 8).tolist():
        scale = level**2 / 0.23 / float(white.times(torch.ones_like(start)).mean())
        images = denoise(white.posterior_mean(images, scale, given, 30), level)
    return white.posterior_mean(images, scale, given, 30)


def by_bm3d(images: Tensor, sigma: float) -> Tensor:
    import bm3d

    return torch.from_numpy(bm3d.bm3d(images[0, 0].numpy(), sigma)).float()[None, None]


def quality() -> None:
    torch.manual_seed(0)
    scores: dict[str, list[list[float]]] = {}
    for name in TEXTURES:
        scan = texmgrf.load_texture(name)
        truth = scan[None, :, 400 : 400 + SIDE, 250 : 250 + SIDE]
        model = texmgrf.fit(scan[:, :320], "restoration")
        gaussian = model.require(GaussianField)
        flat = torch.full_like(truth, float(model.mean))
        for problem, (operator, sigma) in problems().items():
            measured = operator(truth) + sigma * torch.randn_like(operator(truth))
            given = measurements_of(measured, operator, sigma, (1, SIDE, SIDE), truth)
            kriged = Covariance(gaussian, (SIDE, SIDE)).posterior_mean(flat, 1.0, given, 300)
            white = Covariance(gaussian, (SIDE, SIDE), white_share=1)
            smooth = [total_variation(given, flat, weight) for weight in _VARIATION_WEIGHTS]
            results = [
                texmgrf.restore(measured, operator, model, sigma, (SIDE, SIDE)),
                kriged,
                plug_and_play(by_bm3d, given, kriged, white),
                max(smooth, key=lambda images: psnr(images, truth)),
            ]
            scores.setdefault(problem, []).append([psnr(images, truth) for images in results])
    header("Problem", "`restore`", "Gaussian field", "Plug-and-play BM3D", "Best TV")
    for problem, table in scores.items():
        row(problem, *(f"{value:.1f}" for value in np.mean(table, 0)))


def _seconds_to_enlarge(model: texmgrf.TextureModel, side: int) -> float:
    truth = texmgrf.load_texture(TEXTURES[0]).repeat(1, 2, 2)[None, :, :side, :side]
    return timed(texmgrf.restore, enlarging(truth), enlarging, model, SIGMA, (side, side))[1]


def speed() -> None:
    model = texmgrf.fit(texmgrf.load_texture(TEXTURES[0])[:, :320], "restoration")
    header("Side", "Seconds", "Peak GB")
    for side in (256, 808):
        seconds, peak = in_new_process(_seconds_to_enlarge, model, side)
        row(side, f"{seconds:.1f}", f"{peak:.2f}")


if __name__ == "__main__":
    for job in sys.argv[1:] or ["quality", "speed"]:
        {"quality": quality, "speed": speed}[job]()
