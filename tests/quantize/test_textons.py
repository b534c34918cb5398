"""Encoding an image as texton labels, and decoding them."""

import torch
from hypothesis import given
from hypothesis import strategies as st

from texmgrf.quantize.textons import TextonQuantizer
from texmgrf.support.randomness import Random


@given(st.integers(1, 5), st.sampled_from([1, 3]), st.integers(0, 99))
def test_a_texton_is_labeled_as_itself_and_a_flat_one_decodes_flat(spacing, channels, seed):
    side = 3 * spacing
    quantizer = TextonQuantizer(Random(seed).uniform(6, channels, side, side))
    assert quantizer.encode(quantizer.patches)[:, 1, 1].tolist() == list(range(6))
    flat = TextonQuantizer(
        torch.tensor([0.2, 0.7]).view(2, 1, 1, 1).expand(2, channels, side, side)
    )
    decoded = flat.decode(torch.ones(4, 5, dtype=torch.long))
    torch.testing.assert_close(decoded, torch.full((channels, 4 * spacing, 5 * spacing), 0.7))
