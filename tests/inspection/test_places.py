"""Inspecting whole parts, whose edges, bars and holes are no defects."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import texmgrf
from texmgrf.inspection.descriptions import shifted
from texmgrf.inspection.surface import Surface

SIDE = 160
FLAWS = {"bar": (20, 0), "chip": (3, -58), "hole": (-30, 35), "spot": (36, -12)}  # from the middle


def part(seed, flaw=None, play=2, side=SIDE):
    """A plate with two bars and a hole, on a dark belt, a little moved, turned and dimmed."""
    random = np.random.default_rng(seed)
    centered = (np.indices((side, side)) - side / 2) * SIDE / side
    rows, columns = centered - random.uniform(-play, play, (2, 1, 1))
    turn = random.uniform(-0.03, 0.03)
    y = rows + turn * columns
    x = columns - turn * rows

    def near(name, radius):
        return np.hypot(y - FLAWS[name][0], x - FLAWS[name][1]) < radius

    tones = 0.55 + 0.15 * ndimage.gaussian_filter(random.normal(size=x.shape), 1)
    tones[abs(y + 15) < 2] = 0.25
    if flaw != "bar":
        tones[abs(y - 20) < 2] = 0.25
    if flaw == "spot":
        tones[near("spot", 6)] *= 0.55
    is_plate = (abs(x) < 58) & (abs(y) < 50)
    if flaw != "hole":
        is_plate &= ~near("hole", 8)
    if flaw == "chip":
        is_plate &= ~near("chip", 9)
    image = ndimage.gaussian_filter(np.where(is_plate, tones, 0.08), 0.6) * random.uniform(0.8, 1.2)
    return torch.tensor(image + 0.008 * random.normal(size=x.shape)).float().clamp(0, 1)[None]


@pytest.fixture(scope="module")
def inspector():
    return texmgrf.fit([part(seed) for seed in range(10)], "inspection")


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_of_a_part_is_found_where_it_is(inspector, flaw):
    found = texmgrf.detect_defects(part(20, flaw), inspector)
    row, column = (SIDE // 2 + offset for offset in FLAWS[flaw])
    assert found.pred_mask[row - 4 : row + 5, column - 4 : column + 5].any()
    assert not found.pred_mask[:16].any()


def test_good_parts_pass(inspector):
    assert not any(texmgrf.detect_defects(part(x), inspector).pred_label for x in range(30, 34))


def test_parts_may_differ_in_size_as_the_good_ones_did():
    model = texmgrf.fit([part(seed, side=144 + 4 * seed) for seed in range(10)], "inspection")
    assert not texmgrf.detect_defects(part(30, side=166), model).pred_label
    assert texmgrf.detect_defects(part(30, "chip", side=166), model).pred_label


def test_a_piece_of_a_part_gets_no_verdict(inspector):
    with pytest.raises(texmgrf.InputError, match="whole parts in images of 160x160"):
        texmgrf.detect_defects(part(30)[:, :96, :96], inspector)


def test_what_was_excluded_from_the_good_parts_stays_excluded():
    exclude = torch.zeros(SIDE, SIDE, dtype=torch.bool)
    exclude[104:132, 52:84] = True
    model = texmgrf.fit([part(seed) for seed in range(8)], "inspection", exclude)
    assert not texmgrf.detect_defects(part(20, "spot"), model).pred_label
    assert texmgrf.detect_defects(part(20, "hole"), model).pred_label


def test_a_saved_model_of_parts_gives_the_same_scores(inspector, tmp_path):
    texmgrf.save(inspector, tmp_path / "model")
    models = (inspector, texmgrf.load(tmp_path / "model"))
    assert torch.equal(*(texmgrf.detect_defects(part(20), x).anomaly_map for x in models))


@pytest.mark.slow
def test_place_does_not_matter_on_a_plain_web(swatches):
    assert texmgrf.fit(swatches[:8], "inspection").require(Surface).places is None


@pytest.mark.slow
def test_place_does_not_matter_in_small_pieces_of_a_coarse_mesh():
    def mesh(seed):
        random = np.random.default_rng(seed)
        rows, columns = np.indices((128, 128)) + random.integers(0, 37, (2, 1, 1))
        wires = ndimage.gaussian_filter(((rows % 37 < 4) | (columns % 37 < 4)).astype(float), 0.8)
        return (0.15 + 0.7 * wires + 0.02 * random.normal(size=wires.shape)).clip(0, 1)

    assert texmgrf.fit([mesh(x) for x in range(16)], "inspection").require(Surface).places is None


def test_parts_that_wander_are_moved_onto_each_other(inspector):
    wandering = texmgrf.fit([part(seed, play=9) for seed in range(12)], "inspection")
    assert wandering.require(Surface).places.moves
    assert not inspector.require(Surface).places.moves
    for seed in range(20, 23):
        assert texmgrf.detect_defects(part(seed, "hole", play=9), wandering).pred_label
        assert not texmgrf.detect_defects(part(seed, play=9), wandering).pred_label


@pytest.mark.slow
def test_a_part_that_was_shown_twice_does_not_vouch_for_itself():
    def noisy(image, seed):
        return image + 0.004 * torch.randn(
            image.shape, generator=torch.Generator().manual_seed(seed)
        )

    parts = [part(seed) for seed in range(8)]
    again = [noisy(image, seed).roll(1, 2) for seed, image in enumerate(parts)]
    once, twice = (texmgrf.fit(x, "inspection").require(Surface) for x in (parts, parts + again))
    assert len(twice.tops) == 16
    assert twice.tops.median() > once.tops.median() - 0.1


@given(st.integers(-4, 4), st.integers(-4, 4))
def test_a_shift_is_undone_by_its_opposite_away_from_the_border(dy, dx):
    values = torch.arange(144.0).view(1, 12, 12)
    moved = shifted(values, (dy, dx))
    assert moved[0, 6 + dy, 6 + dx] == values[0, 6, 6]
    assert torch.equal(shifted(moved, (-dy, -dx))[:, 4:8, 4:8], values[:, 4:8, 4:8])
