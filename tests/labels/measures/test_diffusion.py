"""Diffusivity and tortuosity, against known answers and a direct solution."""

import math

import numpy as np
import pytest
from scipy import ndimage

from texmgrf import measure_labels
from texmgrf.labels.measures import multigrid


def noise(shape, blur):
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), blur)


def test_a_straight_channel_conducts_by_its_area_and_dead_ends_add_nothing():
    pores = np.zeros((6, 5, 8), bool)
    pores[:, 1:3, 1:3] = True
    pores[:, 1, 5] = True
    pores[2, 1, 6] = True
    pores[4, 4, 7] = True
    found = measure_labels(pores)
    assert found["diffusivity"][1] == pytest.approx([5 / 40, 0, 0])
    assert found["tortuosity"][1] == pytest.approx([32 / 30, math.inf, math.inf])


@pytest.mark.parametrize("shape", [(1, 3, 4), (24, 20, 16), (1, 1), (3, 2000)])
def test_open_space_has_a_tortuosity_of_one(shape):
    assert measure_labels(np.full(shape, 7))["tortuosity"][7] == pytest.approx([1] * len(shape))


@pytest.mark.parametrize(("height", "width"), [(1, 1), (2, 5)])
def test_a_winding_channel_conducts_by_its_length(height, width):
    pores = np.array([[1, 0, 0, 0, 0], [1, 1, 1, 1, 1], [0, 0, 0, 0, 1]])
    resistance = 3 * height / width + 4 * width / height
    found = measure_labels(pores, (height, width))["diffusivity"][1][0]
    assert found == pytest.approx(3 * height / (5 * width) / resistance)


def test_a_lattice_of_balls_conducts_as_maxwell_says():
    offsets = np.indices((40, 40, 40)) - 19.5
    balls = np.linalg.norm(offsets, axis=0) < 12
    share = balls.mean()
    found = measure_labels(balls)["diffusivity"][0]
    assert found == pytest.approx([2 * (1 - share) / (2 + share)] * 3, rel=0.015)


@pytest.mark.parametrize(
    ("pores", "voxel_size"),
    [
        pytest.param(noise((22, 24, 23), 1) > 0.05, 1, id="blobs"),
        pytest.param(noise((22, 24, 23), 1) > 0.05, (1, 40, 25), id="flat cells"),
        pytest.param(noise((24, 24, 24), 0) > 0.38, 1, id="barely connected"),
        pytest.param(noise((101, 130), 0) > -0.35, (3, 1), id="image"),
    ],
)
def test_the_coarse_networks_give_what_a_factorization_does(pores, voxel_size, monkeypatch):
    monkeypatch.setattr(multigrid, "_MOST_DIRECT_LINKS", 100)
    found = measure_labels(pores, voxel_size)["diffusivity"][1]
    monkeypatch.setattr(multigrid, "_MOST_DIRECT_LINKS", math.inf)
    only_pores = np.where(pores, 1, np.nan)  # the other label would take long to factorize
    exact = np.array(measure_labels(only_pores, voxel_size)["diffusivity"][1]) * pores.mean()
    assert exact.min() > 0
    assert found == pytest.approx(exact, rel=1e-3)
