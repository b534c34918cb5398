"""`texmgrf denoise` on a file and on a folder."""

import pytest
import torch

import texmgrf
from texmgrf.cli import main


@pytest.mark.usefixtures("in_a_folder")
def test_denoise_estimates_the_noise(weave, restorer, capsys):
    truth = weave[:, 96:160, :64]
    texmgrf.write_image(truth + 0.08 * torch.randn_like(truth), "noisy.png", bits=16)
    texmgrf.save(restorer, "m")
    main(["denoise", "image=noisy.png", "model=m"])
    assert "Estimated sigma: 0.0" in capsys.readouterr().err
    assert (texmgrf.read_image("denoised.png") - truth).std() < 0.05


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
def test_a_folder_is_denoised(restorer, weave):
    texmgrf.save(restorer, "model")
    truth = weave[:, :32, :32]
    texmgrf.write_image(truth + 0.05 * torch.randn_like(truth), "noisy/a.tif", bits=16)
    main(["denoise", "image=noisy", "model=model", "sigma=0.05"])
    assert (texmgrf.read_image("denoised/a.tif") - truth).std() < 0.04
