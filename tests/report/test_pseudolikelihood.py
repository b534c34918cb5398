"""The held-out pseudo-likelihood of a run's metrics."""

import math

import pytest
import torch

from tests.helpers import every_family, random_field
from texmgrf.parts.mgrf.layer import Layer
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.report.pseudolikelihood import held_out_bits


def test_the_bits_are_those_of_the_held_out_sites_that_have_all_their_cliques():
    field = random_field(list(every_family(4).values()), deviation=0.2)
    layer = Layer(Quantizer(torch.linspace(0, 1, 4)[:, None]), field, torch.zeros(sum(field.sizes)))
    image = torch.rand(1, 30, 25)
    known = torch.ones(30, 25, dtype=torch.bool)
    state = layer.quantizer.encode(image[None])
    bits = -field.log_conditionals(state).detach().gather(1, state[None])[0, 0] / math.log(2)

    wanted = float(bits[20:-2, 2:-2].mean())
    assert held_out_bits([layer], image, known, 20) == pytest.approx(wanted, rel=1e-3)
    assert held_out_bits([layer] * 3, image, known, 20) == pytest.approx(3 * wanted, rel=1e-3)
    assert held_out_bits([layer], image, known, 28) is None
    assert held_out_bits([layer], image, known, 30) is None
    known[19, 3] = False
    wanted = float(bits[22:-2, 2:-2].mean())
    assert held_out_bits([layer], image, known, 20) == pytest.approx(wanted, rel=1e-3)
