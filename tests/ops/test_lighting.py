"""Taking uneven light out of an example."""

import torch
from torch.nn import functional as fn

import texmgrf
from tests.helpers import quick
from texmgrf.ops.lighting import evenly_lit


def test_uneven_light_is_taken_out(weave):
    y, x = torch.meshgrid(*[torch.linspace(-1, 1, 192)] * 2, indexing="ij")
    lit = weave * (0.8 + 0.25 * x - 0.15 * (x**2 + y**2))
    made = texmgrf.synthesize(texmgrf.fit(lit, quick()), (144, 144))
    for image in (evenly_lit(lit, weave[0] >= 0), made):
        assert fn.avg_pool2d(image, 48).std() < 0.15 * fn.avg_pool2d(lit, 48).std()
