"""The nonparametric model in synthesis and in the other tasks."""

import math
from functools import partial

import pytest
import torch

import texmgrf
from tests.helpers import quick
from texmgrf.report.scores import patch_distance


@pytest.fixture(scope="module")
def exemplar(weave):
    return texmgrf.fit(weave[:, :96], quick("nonparametric"))


@pytest.mark.parametrize("size", [(1, 1), (3, 50), (77, 130)])
@pytest.mark.parametrize("tileable", [False, True])
def test_any_size_is_made_of_source_pixels(exemplar, weave, size, tileable):
    made = texmgrf.synthesize(exemplar, size, tileable)
    assert made.shape == (1, *size)
    assert torch.isin(made, weave).all()
    if math.prod(size) > 10_000:
        assert patch_distance(weave, made) < 0.15


def test_excluded_pixels_are_never_copied(weave):
    mask = torch.zeros(192, 192, dtype=torch.bool)
    mask[60:130, 50:140] = True
    made = texmgrf.synthesize(texmgrf.fit(weave, quick("nonparametric"), exclude=mask), (96, 96))
    assert torch.isin(made, weave[:, ~mask]).all()


def test_it_inpaints_also_after_a_save(exemplar, weave, tmp_path):
    texmgrf.save(exemplar, tmp_path / "m")
    truth = weave[:, 110:174, :64]
    hole = torch.zeros(64, 64, dtype=torch.bool)
    hole[20:44, 40:] = True
    for estimate in ("sample", "mean"):
        filled = texmgrf.inpaint(truth * ~hole, hole, texmgrf.load(tmp_path / "m"), estimate)
        assert torch.equal(filled[:, ~hole], truth[:, ~hole])
        assert (filled - truth)[:, hole].std() < 0.6 * truth.std()


def test_other_tasks_name_the_recipe_to_use(exemplar, weave):
    for task in (
        texmgrf.TexturePrior,
        partial(texmgrf.denoise, weave),
        partial(texmgrf.detect_defects, weave),
    ):
        with pytest.raises(texmgrf.InputError, match=r"recipe=.(restoration|inspection)"):
            task(exemplar)
