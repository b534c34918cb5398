"""`texmgrf synthesize` and where it writes."""

from pathlib import Path

import pytest
import torch

import texmgrf
from tests.cli.helpers import refusal
from tests.helpers import square
from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")


def test_synthesize_leaves_only_its_output(model):
    texmgrf.save(model, "a b.safetensors")
    main(
        ["synthesize", "model=a b.safetensors", "size=[33,47]", "tileable=true", "output=x,[é].png"]
    )
    expected = texmgrf.synthesize(model, (33, 47), tileable=True)
    torch.testing.assert_close(texmgrf.read_image("x,[é].png"), expected, atol=1 / 255, rtol=0)
    assert len(list(Path().glob("[!.]*"))) == 3


def test_an_unwritable_output_is_found_before_the_work(model, capsys, monkeypatch):
    texmgrf.save(model, "m")
    monkeypatch.setattr("texmgrf.cli.kinds.tones.each_variant", None)
    assert "Cannot write" in refusal(capsys, "synthesize", "model=m", "output=weave.png/out.png")
    assert ".png" in refusal(capsys, "synthesize", "model=m", "output=out.xyz")


def test_each_job_of_a_sweep_keeps_its_output(model):
    texmgrf.save(model, "m")
    main(["synthesize", "-m", "model=m", "size=[32,32]", "seed=0,1", "hydra.sweep.dir=sweep"])
    assert not torch.equal(*(texmgrf.read_image(f"sweep/{job}/synthesis.png") for job in (0, 1)))


def test_an_output_in_a_config_file_keeps_its_format():
    Path("mine.yaml").write_text("defaults: [photo, _self_]\noutput: mine.tif\n")
    main(["synthesize", "texture=weave.png", "recipe=mine.yaml", "size=32"])
    assert texmgrf.read_image("mine.tif").shape == (1, 32, 32)


def test_a_mask_in_a_listed_folder_is_not_learned(weave):
    texmgrf.write_image(weave[:, :96, :96], "cloth/a.png")
    texmgrf.write_image(square((96, 96), 8, 8, 40)[None].float(), "cloth/mask.png")
    main(["synthesize", "texture=[cloth]", "exclude=cloth/mask.png", "size=48", "output=a.png"])
    main(["synthesize", "texture=cloth", "exclude=cloth/mask.png", "size=48", "output=b.png"])
    assert torch.equal(texmgrf.read_image("a.png"), texmgrf.read_image("b.png"))
