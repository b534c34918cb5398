import itertools
import math
from functools import partial

import pytest
import torch

import texmgrf
from tests.helpers import quick
from texmgrf.parts.nonparametric.canvas import Canvas
from texmgrf.report.scores import patch_distance
from texmgrf.support.randomness import Random


@pytest.fixture(scope="module")
def exemplar(weave):
    return texmgrf.fit(weave[:, :96], quick("nonparametric"))


def disk(radius):
    span = range(-radius, radius + 1)
    return [(y, x) for y, x in itertools.product(span, span) if 0 < y * y + x * x <= radius**2]


@pytest.mark.parametrize("density", ["mixed", "gaussian", "delta"])
def test_the_curve_is_the_papers_formula(density):
    pixels = torch.randint(4, (14, 14)).double() * 85
    sites = list(itertools.product(range(3, 11), repeat=2))
    centers = torch.stack([pixels[site] for site in sites])
    expected = []
    for order in (1, 2, 3):
        around = torch.tensor([[pixels[y + a, x + b] for a, b in disk(order)] for y, x in sites])
        d = around.shape[1]
        apart = torch.cdist(around, around).square().round()
        h = pixels.std() * (4 / (len(sites) * (2 * d + 1))) ** (1 / (d + 4))
        near = (apart == 0).double() if density == "delta" else (-apart / (2 * h * h)).exp()
        gaps = centers[:, None] - centers
        alike = (-(gaps**2) / (2 * h * h)).exp() / h if density == "gaussian" else gaps == 0
        expected.append(((near * alike).sum(1) / near.sum(1)).log().mean())
    found = texmgrf.estimate_order(pixels.byte(), most=3, density=density).curve
    torch.testing.assert_close(found, torch.stack(expected).float(), atol=1e-4, rtol=1e-3)


def test_a_coarser_texture_has_a_higher_order(gravel):
    coarse = torch.nn.functional.interpolate(gravel[None, :, :32, :32], 96, mode="bilinear")[0]
    orders = [
        texmgrf.estimate_order(x, most=16, queries=200).order for x in (gravel[:, :96, :96], coarse)
    ]
    assert 2 <= orders[0] < orders[1]


@pytest.mark.parametrize("channels", [1, 3])
def test_the_search_is_exact_among_its_candidates(channels):
    source = torch.rand(channels, 15, 17)
    image = torch.rand(channels, 9, 9)
    free = torch.rand(9, 9) < 0.5
    lattice = Canvas(source, source[0] >= 0, 3, image, free, periodic=False)
    y = 1
    x = 5

    def distance(site):
        row, column = divmod(int(site), 17)
        seen = [(a, b) for a, b in disk(3) if y + a >= 0 and not free[y + a, x + b]]
        return sum(
            (source[:, row + a, column + b] - image[:, y + a, x + b]).square().sum()
            for a, b in seen
        )

    found = lattice.best(torch.tensor([[y, x]]), lattice.every_site(Random(0)))
    assert found == min(lattice.all_allowed, key=distance)


def test_the_fast_search_nears_the_exact_one(gravel):
    source = gravel[:, :96, :96]
    image = gravel[:, 120:168, :48]
    random = Random(0)
    lattice = Canvas(source, source[0] >= 0, 4, image, image[0] < 0, periodic=False)
    sites = torch.cartesian_prod(torch.arange(4, 44), torch.arange(4, 44))
    offsets = torch.tensor(disk(4))

    def error(origins):
        theirs = source.flatten()[origins[:, None] + offsets @ torch.tensor([96, 1])]
        return (theirs - image[0][(sites[:, None] + offsets).unbind(2)]).square().mean().sqrt()

    for _ in range(12):
        found = lattice.best(sites, lattice.likely_sites(sites, random))
        lattice.origins[(sites + 4).unbind(1)] = found
    exact = error(lattice.best(sites, lattice.every_site(random)))
    assert exact <= error(found) < 1.1 * exact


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
