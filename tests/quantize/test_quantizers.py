"""The quantizers of gray levels."""

import torch
from hypothesis import given
from hypothesis import strategies as st

import texmgrf
from tests.helpers import quick
from texmgrf import learning
from texmgrf.quantize.color import quantize


@given(st.sampled_from([learning.Uniform, learning.LloydMax, learning.Clahe]), st.integers(2, 40))
def test_quantizers_cope_with_gaps_in_the_histogram(scheme, tones):
    image = (torch.randint(tones, (1, 40, 40)) / tones) ** 3
    [(quantizer, state)] = quantize(image, image[0] >= 0, scheme(8), "palette")
    assert (quantizer.values.diff() > 0).all()
    assert 0 <= state.min() <= state.max() < quantizer.levels
    assert image.min() - 1e-3 <= quantizer.values[0] < quantizer.values[-1] <= image.max() + 1e-3
    levels = torch.arange(quantizer.levels).view(1, -1)
    assert torch.equal(quantizer.encode(quantizer.decode(levels)), levels)


def test_lloyd_max_has_less_error_than_uniform(gravel):
    def error(scheme):
        [(quantizer, state)] = quantize(gravel, gravel[0] >= 0, scheme, "palette")
        return (quantizer.decode(state) - gravel).square().mean()

    assert error(learning.LloydMax(8)) < error(learning.Uniform(8))


def test_encode_gives_the_levels_that_the_field_was_learned_on(weave, tmp_path):
    image = weave * torch.linspace(0.4, 1, 192)
    texmgrf.save(texmgrf.fit(image, quick("paper")), tmp_path / "model")
    _, learned = learning.Clahe(8)(image[0], image[0] > -1)
    assert torch.equal(texmgrf.load(tmp_path / "model").quantizer.encode(image), learned)
