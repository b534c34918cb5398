"""Measuring the lattice of a regular texture."""

import torch

from texmgrf.parts.statistics.tessellation import Tessellation


def test_the_tessellation_of_a_slanted_lattice_is_measured(gravel):
    basis = torch.tensor([[3.0, 17.4], [21.7, -4.0]])
    known = torch.ones(192, 192).bool()
    phases = torch.cartesian_prod(torch.arange(192.0), torch.arange(192.0)) @ basis.inverse()
    image = (2 * torch.pi * phases).cos().exp().prod(1).view(1, 192, 192) + 3 * gravel
    steps = Tessellation.find(image, known, 1).basis @ basis.inverse()
    torch.testing.assert_close(steps, steps.round(), atol=0.02, rtol=0)
    assert Tessellation.find(gravel, known, 1) is None
