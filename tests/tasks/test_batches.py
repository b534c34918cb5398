"""The tasks on a batch whose images each have their own mask."""

import pytest
import torch

import texmgrf

HOLES = torch.zeros(3, 48, 48, dtype=torch.bool)
HOLES[0, 6:14, 20:28] = True
HOLES[2, 30:38, 10:18] = True


@pytest.fixture
def batch(weave):
    return torch.stack([weave[:, 100:148, left : left + 48] for left in (0, 53, 110)])


@pytest.mark.parametrize(
    ("has_model", "estimate"),
    [
        (True, "sample"),
        (True, "mean"),
        (False, "sample"),
        pytest.param(False, "mean", marks=pytest.mark.slow),
    ],
)
def test_each_image_is_filled_in_its_own_hole(batch, restorer, has_model, estimate):
    holes = HOLES[:, None]
    damaged = batch.masked_fill(holes, torch.nan)
    filled = texmgrf.inpaint(damaged, HOLES, restorer if has_model else None, estimate)
    assert torch.equal(filled[~holes], batch[~holes])
    assert (filled - batch)[holes].square().mean().sqrt() < 0.7 * batch.std()


def test_each_image_is_filled_from_its_own_source():
    batch = torch.full((2, 1, 48, 48), 0.25)
    batch[..., 24:] = 0.75
    sources = torch.stack([batch[0, 0] < 0.5, batch[0, 0] > 0.5])
    filled = texmgrf.inpaint(batch, HOLES[0], source=sources)
    assert [image[0, HOLES[0]].unique().tolist() for image in filled] == [[0.25], [0.75]]


def test_none_in_a_list_marks_nothing(batch, restorer):
    assert torch.equal(texmgrf.inpaint(batch, [None] * 3, restorer), batch)


def test_each_image_is_inspected_as_it_would_be_alone(batch, weave):
    model = texmgrf.fit(weave[:, :64, :64], "inspection")
    found = texmgrf.detect_defects(batch, model, HOLES)
    for image, hole, scores in zip(batch, HOLES, found.anomaly_map, strict=True):
        alone = texmgrf.detect_defects(image, model, hole)
        assert torch.equal(scores, alone.anomaly_map)
        assert found.threshold == alone.threshold


def test_an_image_with_nothing_left_is_named(batch, restorer):
    with pytest.raises(texmgrf.InputError, match=r"image 1 .* covers the whole"):
        texmgrf.inpaint(batch, ~HOLES, restorer)
    with pytest.raises(texmgrf.InputError, match=r"image 1 .* no 8x8 area"):
        texmgrf.detect_defects(batch, restorer, ~HOLES)
    with pytest.raises(texmgrf.InputError, match=r"image 0 .* source marks 0"):
        texmgrf.inpaint(batch, HOLES, source=HOLES)
