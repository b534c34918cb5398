"""The search for the nearest center."""

import pytest
import torch

from texmgrf.ops.clustering import nearest


@pytest.mark.parametrize("count", [7, 1000])
def test_the_nearest_center_is_found_among_few_and_many(count):
    centers = torch.randn(count, 12)
    owners = torch.randint(count, (2500,))
    assert torch.equal(nearest(centers[owners] + 0.01 * torch.randn(2500, 12), centers), owners)
