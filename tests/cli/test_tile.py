"""A material's maps and alpha, through `texmgrf tile` and `texmgrf synthesize`."""

import imagecodecs
import numpy as np
import pytest
from PIL import Image

import texmgrf
from texmgrf.cli import main
from texmgrf.io.reading import read_picture


def test_the_commands_keep_each_maps_depth(plaid, gravel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texmgrf.write_image(plaid, "my wall.png")
    texmgrf.write_image(gravel * 0.9, "height (1).png", bits=16)
    main(["tile", "image=my wall.png", "maps=[height (1).png]", "output=tiled"])
    main(
        [
            "synthesize",
            "texture=my wall.png",
            "maps=height (1).png",
            "size=40x50",
            "tileable=true",
            "output=a.tga",
        ]
    )
    for path, dtype in [
        ("tiled/my wall.png", "uint8"),
        ("tiled/height (1).png", "uint16"),
        ("a_height__1_.png", "uint16"),
    ]:
        assert read_picture(path).samples.dtype == dtype
    assert texmgrf.read_image("a.tga").shape == (3, 40, 50)


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
def test_tile_joins_alpha_too(weave):
    gray = (weave[0, :64, :64] * 255).byte().numpy()
    Image.fromarray(np.dstack([gray, gray // 2 + 128])).save("a.png")
    main(["tile", "image=a.png"])
    tiled = imagecodecs.imread("tiled/a.png").astype(int)
    assert (tiled[..., 0] != gray).any()
    assert np.abs(tiled[..., 0] // 2 + 128 - tiled[..., 1]).mean() < 0.5
