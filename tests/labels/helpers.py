"""Drawn materials of a few labels, and plain measures of them."""

import numpy as np
import torch
from scipy import ndimage
from scipy.spatial import KDTree

import texmgrf

BRIEF = ["recipe.steps=3", "recipe.synthesis_steps=4"]


def blobs(fractions=(0.7, 0.3), size=(96, 96), blur=2.5, seed=0):
    """Labels from 0 with those fractions, cut from smooth noise. `blur` may differ by axis."""
    noise = np.random.default_rng(seed).normal(size=size)
    smooth = ndimage.gaussian_filter(noise, blur, mode="wrap")
    cuts = np.quantile(smooth, np.cumsum(fractions)[:-1])
    return torch.from_numpy(np.digitize(smooth, cuts))


def grains(fractions, side=96, width=8, seed=0):
    """Voronoi cells of that mean width, whose labels have about those fractions and no order."""
    random = np.random.default_rng(seed)
    count = (side // width) ** 2
    centers = random.uniform(0, 1, (count, 2)) * side
    ranks = (np.arange(count) + 0.5) / count
    labels = random.permutation(np.digitize(ranks, np.cumsum(fractions)[:-1]))
    _, owners = KDTree(centers).query(np.moveaxis(np.indices((side, side)), 0, -1))
    return torch.from_numpy(labels[owners])


def fit(source, *overrides, **options):
    return texmgrf.fit(source, texmgrf.load_recipe("labels", *overrides), **options)


def fractions(labels, count):
    return labels.flatten().bincount(minlength=count) / labels.numel()


def fraction_error(made, source):
    count = int(source.max()) + 1
    return float((fractions(made, count) - fractions(source, count)).abs().max())


def changes(labels, axis, lag=1):
    """The share of the pairs of sites, `lag` apart along an axis, whose labels differ."""
    lines = labels.movedim(axis, 0)
    return float((lines[lag:] != lines[:-lag]).float().mean())


def seam(labels, axis):
    """The share of the labels that differ between two opposite faces."""
    return float((labels.select(axis, 0) != labels.select(axis, -1)).float().mean())


def curve_error(made, source, lags=(1, 2, 4, 8)):
    """The largest relative error of `changes` along any axis, from an isotropic image's."""
    errors = []
    for lag in lags:
        wanted = (changes(source, 0, lag) + changes(source, 1, lag)) / 2
        errors += [abs(changes(made, axis, lag) / wanted - 1) for axis in range(made.ndim)]
    return max(errors)
