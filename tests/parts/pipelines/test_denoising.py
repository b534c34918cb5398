"""Denoising in tiles, and what the patch denoiser adds to the fields."""

import pytest
import torch

import texmgrf
from texmgrf.parts.pipelines import denoising
from texmgrf.parts.statistics.patch_denoiser import PatchDenoiser


def test_denoising_in_tiles_leaves_no_seam(restorer, weave, monkeypatch):
    noisy = weave[:, 96:, :96] + 0.1 * torch.randn(1, 96, 96)
    whole = texmgrf.denoise(noisy, restorer, 0.1, patch_weight=1, sweeps=1)
    monkeypatch.setattr(denoising, "_PATCH_TILE", 40)
    tiled = texmgrf.denoise(noisy, restorer, 0.1, patch_weight=1, sweeps=1)
    # Each tile adapts the mixture to itself, so they differ a little, but no more at their edges.
    differences = (tiled - whole).square().mean((0, 1)).sqrt()
    assert differences.max() < min(0.01, 2 * differences.median())
    assert torch.equal(texmgrf.denoise(noisy, restorer, 0), noisy)
    with pytest.raises(texmgrf.InputError, match=r"as 0\.098"):
        texmgrf.denoise(noisy, restorer, 25)


def test_the_patch_denoiser_earns_its_place_and_adapts_to_the_image(restorer, weave, monkeypatch):
    truth = 1.5 * weave[:, 96:] - 0.25  # of more contrast than was learned
    noisy = truth + 0.1 * torch.randn_like(truth)
    without = texmgrf.TextureModel("", restorer.mean, restorer.parts[:3])
    assert without.find(PatchDenoiser) is None
    errors = [(texmgrf.denoise(noisy, x, 0.1) - truth).std() for x in (restorer, without)]
    monkeypatch.setattr("texmgrf.parts.statistics.patch_denoiser._PRIOR_PATCHES", 1e9)
    assert errors[0] < 0.97 * min(errors[1], (texmgrf.denoise(noisy, restorer, 0.1) - truth).std())
