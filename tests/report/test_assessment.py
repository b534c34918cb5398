"""The score sees broken structure, and gains nothing from a copy."""

import math

import pytest
import torch

import texmgrf
from texmgrf.ops.smoothing import blurred
from texmgrf.report.assessment import Reference

SIDE = 112


@pytest.fixture(scope="module")
def cane():
    return texmgrf.load_texture("cane")


def reference_of(image, holdout=0.4):
    return Reference.holding_out(image, torch.ones_like(image[0], dtype=torch.bool), holdout)


def torn(piece):
    """Its middle third is out of phase with the rest."""
    top, middle, bottom = piece.chunk(3, 1)
    return torch.cat([top, middle.roll(11, 2), bottom], 1)


def merged(piece):
    return piece.minimum(piece.roll((7, 9), (1, 2)))


def test_torn_merged_faded_and_blurred_pieces_score_worse_than_a_real_one(cane):
    reference = reference_of(cane[:, :160, :160])
    piece = cane[:, -SIDE:, -SIDE:]
    real = reference.scores(piece)["score"]
    for fault in (torn(piece), merged(piece), piece.lerp(piece.mean(), 0.5), blurred(piece, 1.5)):
        assert reference.scores(fault)["score"] > 1.5 * real


def test_a_copy_is_no_better_than_an_unseen_piece_even_if_no_rows_are_held_out():
    gravel = texmgrf.load_texture("gravel")
    source = gravel[:, :160, :160]
    reference = reference_of(source, holdout=0)
    unseen = reference.scores(gravel[:, 200:360, 200:360])["score"]
    assert reference.scores(source)["score"] > 0.9 * unseen
    assert reference.scores(source[:, :32, :32].repeat(1, 5, 5))["score"] > 1.5 * unseen


def test_a_tear_is_seen_in_colors_of_one_brightness(cane):
    colors = torch.cat([cane, 1 - cane, torch.full_like(cane, 0.5)])
    reference = reference_of(colors[:, :160, :160])
    piece = colors[:, -SIDE:, -SIDE:]
    sound, faulty = (reference.scores(x)["match_distance"] for x in (piece, torn(piece)))
    assert faulty > 1.5 * sound


def test_excluded_pixels_do_not_count_in_the_match_distance(cane):
    source = cane[:, :160, :160]
    known = torch.ones(160, 160, dtype=torch.bool)
    known[:50] = False
    references = (Reference.holding_out(source.where(known, x), known, 0) for x in (0.0, 9.0))
    black, bright = (x.scores(cane[:, -SIDE:, -SIDE:])["match_distance"] for x in references)
    assert black == bright > 0


@pytest.mark.parametrize("size", [(16, 16), (16, 400), (400, 16), (64, 64)])
def test_a_small_source_and_a_blank_synthesis_have_a_score(cane, size):
    reference = reference_of(cane[:, : size[0], : size[1]], holdout=0.2)
    assert 0 < reference.scores(torch.zeros(1, 64, 64))["score"] < math.inf
