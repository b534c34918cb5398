"""The report of a training run shows what made the picture."""

import re
from pathlib import Path

import pytest
import torch

import texmgrf
from tests.helpers import TRAIN
from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")


def test_the_report_shows_the_field_that_made_the_picture():
    main([*TRAIN, "texture=weave.png", "output=run"])
    page = Path("run/report.html").read_text()
    model = texmgrf.load("run/model.safetensors")
    pairs = sum(len(feature.sites) == 2 for feature in model.layout_field.features)
    for words in ("own sample", "Refined", "MinimumLikelihood", f"{pairs} pairs over the source"):
        assert words in page
    sections = dict(re.findall(r"<h2>(.*)</h2>\n(.*)", page))
    for heading, html in sections.items():
        assert "<figure>" not in html or html.startswith("<p>"), heading
    for heading in ("Cliques", "Windows", "Convergence", "Features"):
        assert "<code>model.layout_field</code>" in sections[heading]
    assert "Of model.field" in sections["Score and time"]
    assert sum(map(int, re.findall(r">(\d+)%</text>", page))) == pytest.approx(100, abs=3)
    made = texmgrf.read_image("run/synthesis.png")
    torch.testing.assert_close(made, texmgrf.synthesize(model, (64, 64)), atol=1 / 255, rtol=0)


def test_the_report_says_when_no_field_was_sampled():
    main([*TRAIN, "texture=weave.png", "output=run", "parts.layout=false"])
    page = Path("run/report.html").read_text()
    assert "No field was sampled" in page
    assert "The sites that <code>model.field</code> relates" in page
    assert "layout_field" not in page
