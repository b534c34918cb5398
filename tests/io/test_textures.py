"""The textures that come with the package."""

import pytest

import texmgrf


@pytest.mark.parametrize("name", ["brick", "grass", "gravel", "cane", "weave"])
def test_embedded_textures(name):
    image = texmgrf.load_texture(name)
    assert image.shape[0] == 1
    assert image.std() > 0.05
