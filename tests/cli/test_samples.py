"""`texmgrf samples` in a folder that is in use, and the slice that it draws."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from texmgrf.cli import main, samples
from texmgrf.support.randomness import Random

pytestmark = pytest.mark.usefixtures("in_a_folder")


def test_samples_leave_a_users_file_alone():
    Path("samples").mkdir()
    Path("samples/photo.png").write_text("mine")
    Path("samples/slice.png").write_text("mine too")
    main(["samples"])
    assert Path("samples/slice.png").read_text() == "mine too"
    assert Path("samples/photo.png").read_text() == "mine"
    assert len(list(Path("samples/good").iterdir())) == 7


def test_the_slice_is_a_seeded_palette_file_of_an_isotropic_material():
    main(["samples", "seed=3"])
    assert Path("samples/slice.png").read_bytes() == samples._slice_file(Random(3))
    with Image.open("samples/slice.png") as image:
        assert (image.mode, image.size) == ("P", (256, 256))
        labels = np.array(image)
    assert np.bincount(labels.ravel()) / labels.size == pytest.approx([0.25, 0.55, 0.2], abs=0.001)
    down, across = (np.count_nonzero(np.diff(labels, axis=axis)) for axis in (0, 1))
    assert down == pytest.approx(across, rel=0.1)
    assert down < 0.2 * labels.size
