"""The search for the source's most similar neighborhood."""

import pytest
import torch

from tests.nonparametric.helpers import disk
from texmgrf.nonparametric.canvas import Canvas
from texmgrf.support.randomness import Random


@pytest.mark.parametrize("channels", [1, 3])
def test_the_search_is_exact_among_its_candidates(channels):
    source = torch.rand(channels, 15, 17)
    image = torch.rand(channels, 9, 9)
    free = torch.rand(9, 9) < 0.5
    canvas = Canvas(source, source[0] >= 0, 3, image, free, periodic=False)
    y = 1
    x = 5

    def distance(site):
        row, column = divmod(int(site), 17)
        seen = [(a, b) for a, b in disk(3) if y + a >= 0 and not free[y + a, x + b]]
        return sum(
            (source[:, row + a, column + b] - image[:, y + a, x + b]).square().sum()
            for a, b in seen
        )

    found = canvas.best(torch.tensor([[y, x]]), canvas.every_site(Random(0)))
    assert found == min(canvas.all_allowed, key=distance)


def test_the_fast_search_nears_the_exact_one(gravel):
    source = gravel[:, :96, :96]
    image = gravel[:, 120:168, :48]
    random = Random(0)
    canvas = Canvas(source, source[0] >= 0, 4, image, image[0] < 0, periodic=False)
    sites = torch.cartesian_prod(torch.arange(4, 44), torch.arange(4, 44))
    offsets = torch.tensor(disk(4))

    def error(origins):
        theirs = source.flatten()[origins[:, None] + offsets @ torch.tensor([96, 1])]
        return (theirs - image[0][(sites[:, None] + offsets).unbind(2)]).square().mean().sqrt()

    for _ in range(12):
        found = canvas.best(sites, canvas.likely_sites(sites, random))
        canvas.origins[(sites + 4).unbind(1)] = found
    exact = error(canvas.best(sites, canvas.every_site(random)))
    assert exact <= error(found) < 1.1 * exact
