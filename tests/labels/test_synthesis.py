"""`synthesize_labels`: what it takes, what it gives back, and what it refuses."""

import numpy as np
import pytest
import torch

import texmgrf
from tests.labels.files.helpers import COLORS, indexed
from tests.labels.helpers import BRIEF, blobs, fit
from texmgrf import synthesize_labels

THREE = blobs((0.4, 0.3, 0.3), (24, 24), blur=1.5).numpy().astype(np.uint8)
slow = pytest.mark.slow


def test_the_sources_own_values_come_back():
    values = np.array([-7, 3, 40000])
    model = fit(values[THREE], *BRIEF)
    known = torch.full((12, 12, 12), -1)
    known[:, 5, 5] = 40000
    made = synthesize_labels(model, tileable=True, known=known)
    assert made.dtype == torch.long
    assert made.unique().tolist() == values.tolist()
    assert (made[:, 5, 5] == 40000).all()


def test_a_palettes_indices_and_colors_come_back(tmp_path):
    palette = np.concatenate([np.zeros((2, 3), np.uint8), COLORS])
    indexed(THREE + 2, palette).save(tmp_path / "facies.png")
    model = fit(tmp_path / "facies.png", *BRIEF)
    made = synthesize_labels(model, (24, 32), True)
    assert made.unique().tolist() == [2, 3, 4]
    picture = texmgrf.synthesize(model, (24, 32), tileable=True)
    assert np.array_equal((255 * picture).round().movedim(0, -1), palette[made])


def test_the_seed_fixes_the_result(brief_label_model):
    first, again, other = (
        synthesize_labels(brief_label_model, (9, 9, 9), True, x) for x in (1, 1, 2)
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


@pytest.mark.parametrize(
    "tileable", [True, pytest.param(False, marks=slow), pytest.param("x", marks=slow)]
)
@pytest.mark.parametrize(
    "size", [(1, 1), (1, 37), (5, 1), (1, 1, 1), (2, 2, 2), (1, 33, 9)], ids=str
)
def test_tiny_and_thin_sizes_work(brief_label_model, size, tileable):
    made = synthesize_labels(brief_label_model, size, tileable)
    assert made.shape == size
    assert set(made.unique().tolist()) <= {0, 1}


@pytest.mark.parametrize("size", [(8, 8), pytest.param((9, 300), marks=slow)], ids=str)
def test_a_tiny_source_gives_images_and_volumes(size):
    model = fit(blobs(size=size, blur=1), *BRIEF)
    for made_size in [(24, 24), (12, 12, 12)]:
        assert synthesize_labels(model, made_size, True).unique().tolist() == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"size": (513, 512, 512)}, "512x512x512"),
        ({"size": (4, 4, 4, 4)}, "depth, height, width"),
        ({"size": "64x64"}, "depth, height, width"),
        ({"size": (4, 0, 4)}, "side"),
        ({"size": (4, 2.5, 4)}, "side"),
        ({"size": (8, 8), "tileable": "z"}, "tileable"),
        ({"size": (8, 8, 8), "tileable": "w"}, "tileable"),
        ({"size": (8, 8, 8), "known": torch.full((8, 8), -1)}, "known has the size"),
        ({"known": torch.full((8, 8), 7)}, "known.*7"),
        ({"known": torch.full((8,), -1)}, "known|size"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_wrong_arguments_are_refused(brief_label_model, arguments, cause):
    with pytest.raises(texmgrf.InputError, match=cause):
        synthesize_labels(brief_label_model, **arguments)


def test_wrong_sources_and_models_are_refused(gravel):
    sources = [gravel, np.zeros((16, 16), int), THREE[:4], {"xy": THREE, "xz": THREE}]
    sources.append({"xy": THREE, "xz": THREE, "yz": THREE + 5})
    recipe = texmgrf.load_recipe("labels")
    for source in sources:
        with pytest.raises(texmgrf.InputError):
            texmgrf.fit(source, recipe)
    with pytest.raises(texmgrf.InputError, match="labels"):
        synthesize_labels(texmgrf.fit(gravel[:, :32, :32], "photo"))


def test_a_progress_bar_is_shown_only_on_request(brief_label_model, capsys):
    synthesize_labels(brief_label_model, (8, 8, 8), True)
    assert not capsys.readouterr().err
    synthesize_labels(brief_label_model, (8, 8, 8), True, progress=True)
    assert "synthesizing" in capsys.readouterr().err
