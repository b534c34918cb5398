"""The sparse conditionals agree with the sampler's."""

import torch

from tests.helpers import Median, every_family, random_field
from texmgrf.learning.conditionals import Conditionals
from texmgrf.sampling.start import start_chains


def test_sparse_conditionals_equal_the_samplers_and_have_the_right_gradient():
    field = random_field([*every_family(4).values(), Median(4, [(0, 1), (1, 0)])])
    state = torch.randint(4, (2, 6, 7))
    potentials = field.flat_potentials()
    conditionals = Conditionals(field.features, state, (state >= 0).nonzero())
    expected = start_chains(field.features, state, 0).conditionals(potentials).flatten(0, 2)
    torch.testing.assert_close((-conditionals(potentials)).softmax(1), expected)
    assert torch.autograd.gradcheck(
        conditionals, potentials.double().requires_grad_(), fast_mode=True
    )
