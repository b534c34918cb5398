"""`texmgrf order`: its estimate and its plot."""

import pytest

import texmgrf
from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")


def test_order_prints_its_estimate_and_plots_the_curves(capsys):
    main(["order", "texture=weave.png", "most=8", "densities=[mixed,delta]"])
    assert "mixed: order " in capsys.readouterr().out
    assert texmgrf.read_image("order.png").shape[2] == 840
