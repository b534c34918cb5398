"""`fit`: seeds, excluded pixels, and gray given as color."""

import pytest
import torch

import texmgrf
from tests.helpers import quick


@pytest.mark.parametrize("name", ["default", "paper", "restoration", "nonparametric"])
def test_excluded_pixels_have_no_influence(name, weave):
    image = weave[:, :96, :96]
    mask = torch.zeros(96, 96, dtype=torch.bool)
    mask[20:50, 30:70] = True
    first, second = (
        texmgrf.fit(image.masked_fill(mask, value), quick(name), exclude=mask) for value in (0, 1)
    )
    torch.testing.assert_close(first.state_dict(), second.state_dict(), atol=0, rtol=0)


def test_fit_is_seeded_silent_and_leaves_global_state_alone(weave, capsys):
    generator = torch.get_rng_state()
    image = weave[:, :64, :64].clone()
    first, again, other = (texmgrf.fit(image, quick(), seed=seed) for seed in (0, 0, 1))
    assert torch.equal(torch.get_rng_state(), generator)
    assert torch.equal(image, weave[:, :64, :64])
    assert capsys.readouterr() == ("", "")
    torch.testing.assert_close(first.state_dict(), again.state_dict(), atol=0, rtol=0)
    assert not torch.equal(first.field.potentials[0], other.field.potentials[0])


def test_gray_given_as_rgb_is_gray(weave):
    assert texmgrf.fit(weave[:, :48, :48].expand(3, -1, -1), quick()).channels == 1
