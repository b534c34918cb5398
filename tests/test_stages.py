"""Each stage and selector does its own job: these fail when it is switched off or corrupted."""

import pytest
import torch

import texmgrf
from tests.helpers import quick
from texmgrf import features as ft
from texmgrf import learning
from texmgrf.images.smoothing import blurred
from texmgrf.learning.selectors.patterns import star_shapes
from texmgrf.parts.mgrf import synthesis
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.pipelines.coarse_to_fine import CoarseToFine
from texmgrf.report.scores import patch_distance
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms


def drawn_from(feature, table, side=96):
    """A (1, side, side) image drawn from a field of one family."""
    state = torch.randint(feature.levels, (1, side, side))
    return texmgrf.gibbs(texmgrf.MGRF([feature], potentials=[table]), state, 40) / (
        feature.levels - 1
    )


def first_choice(image, *selectors, levels=4, base=("marginal",)):
    options = {"quantizer": learning.Uniform(levels), "steps": 20, "chains": 2, "chain_size": 96}
    return texmgrf.fit(
        image, texmgrf.Recipe(base=base, selectors=selectors, **options)
    ).field.features[-1]


def parity(feature):
    """A table that no pair, and no part of the pattern, can see."""
    return 0.4 * (
        1 - 2.0 * ((torch.arange(feature.bins)[:, None] >> torch.arange(16) & 1).sum(1) % 2)
    )


@pytest.mark.parametrize("threshold", [None, 1])
def test_nesting_recovers_a_planted_star(threshold):
    shape = star_shapes(4, 5, True)[40]
    feature = ft.BinaryPattern(4, shape) if threshold is None else ft.BinaryEquality(4, shape, 1)
    selector = learning.Stars(rounds=1, arms=4, radius=5, equality_threshold=threshold)
    found = first_choice(drawn_from(feature, 2 * parity(feature)), selector)
    assert found.statistic_key() == feature.statistic_key()


def test_conjoined_patterns_join_the_planted_axes():
    axes = [ft.BinaryPattern(4, [(y, x), (-y, -x)]) for y, x in ((1, 3), (4, -2))]
    field = texmgrf.MGRF(axes, potentials=[2 * parity(axis) for axis in axes])
    image = texmgrf.gibbs(field, torch.randint(4, (1, 96, 96)), 40) / 3
    found = first_choice(image, learning.ConjoinedPatterns(rounds=1, axes=2, radius=5))
    assert set(found.offsets) == {*axes[0].offsets, *axes[1].offsets}


def test_combined_patterns_find_the_planted_cross():
    cross = ft.BinaryPattern(4, [(1, 1), (-1, -1), (0, 2), (0, -2)])
    selectors = learning.Neighbors(radius=2), learning.CombinedPatterns(rounds=1, per_round=1)
    assert set(first_choice(drawn_from(cross, 2 * parity(cross)), *selectors).offsets) == set(
        cross.offsets
    )


def test_joints_find_two_differences_that_vary_together():
    across, down = (ft.GrayLevelDifference(4, offset) for offset in ((0, 1), (1, 0)))
    joint = ft.Joint(across, down, (0, 2))
    steps = (torch.arange(7) - 3).abs() - 1.2
    image = drawn_from(joint, -0.5 * (steps[:, None] * steps).flatten())
    found = first_choice(image, learning.Joints(rounds=1, radius=2), base=("marginal", "gld"))
    assert found.statistic_key() == joint.statistic_key()


@pytest.mark.parametrize("periodic", [False, True])
def test_both_engines_give_a_joint_of_filters_the_same_conditionals(periodic):
    edge = ft.FilterResponse(5, [[1.0, -0.6], [0.2, -0.7]], 6)
    features = [
        ft.Joint(edge, ft.BinaryEquality(5, [(2, 1), (0, -1)]), (1, -2)),
        ft.Joint(ft.Marginal(5), edge),
    ]
    state = torch.randint(5, (2, 20, 23))
    potentials = torch.randn(54)
    chains = [start_chains(features, state, 0, periodic, engine) for engine in ("torch", "numba")]
    assert type(chains[0]) is not type(chains[1])
    torch.testing.assert_close(*(x.conditionals(potentials) for x in chains), atol=1e-4, rtol=0)


def test_sequential_thresholding_takes_what_stands_out_and_then_stops():
    pairs = [ft.Cooccurrence(4, [offset]) for offset in ((2, 5), (6, -3))]
    field = texmgrf.MGRF(pairs, potentials=[-0.7 * torch.eye(4).flatten()] * 2)
    image = texmgrf.gibbs(field, torch.randint(4, (1, 96, 96)), 40) / 3
    selector = learning.SequentialThreshold(rounds=1, radius=8)
    found = texmgrf.fit(
        image, texmgrf.Recipe(quantizer=learning.Uniform(4), base=[], selectors=[selector], steps=2)
    )
    assert {f.offsets for f in found.field.features} == {f.offsets for f in pairs}


def test_hardmin_takes_its_targets_from_one_window():
    weights = learning.MinimumLikelihood("hard").weights(torch.tensor([1.0, 1.2, 1.1]))
    assert weights.tolist() == [0, 1, 0]


def test_encode_gives_the_levels_that_the_field_was_learned_on(weave, tmp_path):
    image = weave * torch.linspace(0.4, 1, 192)
    texmgrf.save(texmgrf.fit(image, quick("paper")), tmp_path / "model")
    _, learned = learning.Clahe(8)(image[0], image[0] > -1)
    assert torch.equal(texmgrf.load(tmp_path / "model").quantizer.encode(image), learned)


def test_the_paper_has_2638_jag_stars():
    assert [len(star_shapes(arms, 20, True, 2638)) for arms in (8, 12)] == [2638] * 2


def test_smoothed_targets_leave_no_bin_empty(weave):
    for smoothing, is_full in (0, False), (0.01, True):
        model = texmgrf.fit(
            (weave[:, :64, :64] > 0.6) * weave[:, :64, :64],
            quick("paper", f"recipe.target_smoothing={smoothing}"),
        )
        assert bool(model.require(Fields).layers[0].targets.min() > 0) == is_full


def crystallinity(image, step):
    centered = image[0] - image.mean()
    return float((centered[step:, step:] * centered[:-step, :-step]).mean() / centered.var())


@pytest.mark.parametrize("start", ["seed", "template"])
def test_a_seed_or_a_template_keeps_a_lattice_in_one_crystal(weave, start):
    made = [
        texmgrf.synthesize(
            texmgrf.fit(weave, quick("paper", f"recipe.synthesis_start={x}")), (160, 160)
        )
        for x in (start, "noise")
    ]
    assert crystallinity(made[0], 72) > 0.25 + max(crystallinity(made[1], 72), 0)


def test_each_synthesis_grows_from_a_piece_of_its_own(weave, monkeypatch):
    model = texmgrf.fit(weave, quick("paper"))
    pieces = set()
    grow = synthesis.grow
    monkeypatch.setattr(
        synthesis, "grow", lambda x, *a: pieces.add(x.numpy().tobytes()) or grow(x, *a)
    )
    for seed in range(4):
        texmgrf.synthesize(model, (8, 8), seed=seed)
    assert len(pieces) > 1


@pytest.mark.parametrize(
    "stage", ["labels=32", "field_slack=0.5", "texton_steps=4", "refinement_steps=10"]
)
def test_each_stage_of_the_default_synthesis_gives_spot_noise_the_sources_two_tones(stage):
    image = (
        (blurred(torch.rand(1, 128, 128), 2.0) > 0.5) * 0.6 + 0.2 + 0.02 * torch.randn(1, 128, 128)
    )
    none = [
        f"multiscale.{key}=0"
        for key in ("labels", "field_slack", "texton_steps", "refinement_steps")
    ]
    none.append("multiscale.most_octaves=1")  # so that the field has the last word too
    without, with_it = (
        texmgrf.synthesize(texmgrf.fit(image, quick("default", *x)), (128, 128))
        for x in (none, [*none, f"multiscale.{stage}"])
    )
    between = [((made - 0.5).abs() < 0.15).float().mean() for made in (without, with_it)]
    assert between[1] < 0.8 * between[0]


def test_the_thesiss_kernels_fill_its_grid_and_its_synthesis_is_no_noise(weave):
    image = weave[:, :48, :48]
    model = texmgrf.fit(image, "frame_thesis")
    peaks = [
        max(f.kernel.clamp(min=0).sum(), -f.kernel.clamp(max=0).sum()) for f in model.field.features
    ]
    assert [float(peak) for peak in peaks] == pytest.approx([8] * 4)
    unscaled = texmgrf.fit(
        image, texmgrf.load_recipe("frame_thesis", "selectors.pursuit.peak=null")
    )
    ours, noise = (
        patch_distance(image, texmgrf.synthesize(x, (48, 48))) for x in (model, unscaled)
    )
    assert ours < 0.8 * noise


def test_annealing_can_keep_its_best_sample():
    features = [ft.Marginal(2)]
    target = torch.tensor([0.3, 0.7])
    annealing = Annealing(learning.RobbinsMonro(rate=30, delay=1e3), 9, keep_best=True)  # it swings
    chains = start_chains(features, torch.randint(2, (1, 32, 32)), 0)
    found = annealing.run(chains, Histograms(features), torch.zeros(2), lambda _: target)
    error = float((features[0](found.state)[0] - target).abs().sum())
    assert error == pytest.approx(float(found.errors.min()), abs=1e-6)
    assert error < found.errors[-1]


def test_a_toroidal_source_counts_the_cliques_across_its_edges():
    image = (torch.arange(16.0) >= 8).expand(1, 16, 16).float()
    recipe = texmgrf.Recipe(base=["gld"], steps=1, chain_size=16, periodic_source=True)
    targets = texmgrf.fit(image, recipe).require(Fields).layers[0].targets
    assert targets[:3].tolist() == pytest.approx([1 / 16, 14 / 16, 1 / 16])


def test_the_order_is_the_first_radius_that_tells_all_sites_apart(gravel):
    """In float32, or by a share of the rise, it would be about half of this."""
    order, curve = texmgrf.estimate_order(gravel[:, :96, :96], most=24)
    assert curve[order - 1] == 0 > curve[order - 2] > -1e-12


def test_textons_classify_and_survive_a_file(weave, gravel, tmp_path):
    classes = {
        "weave": weave[:, :96],
        "gravel": gravel[:, :96],
        "turned": weave[:, :96].repeat_interleave(2, 2),
    }
    texmgrf.Classifier.fit(classes, method="textons").save(tmp_path / "c")
    tests = [x[:, 130:162, 50:82] for x in (weave, gravel, weave.repeat_interleave(2, 2))]
    assert texmgrf.load(tmp_path / "c").predict(tests) == list(classes)


@pytest.mark.parametrize(("period", "octaves"), [(4, 1), (16, 2)])
def test_octaves_end_where_halving_depends_on_the_phase(period, octaves):
    stripes = (
        (torch.arange(128) % period < period // 2) * 0.5 + 0.25 + 0.05 * torch.randn(1, 128, 128)
    )
    assert texmgrf.fit(stripes, quick()).require(CoarseToFine).octaves == octaves
