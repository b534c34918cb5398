"""A setting that cannot reach the result gets a notice, and one that can gets none."""

import pytest

import texmgrf
from texmgrf.recipes.idle import announce_idle


def notices(caplog, name, *overrides, channels=1):
    caplog.clear()
    announce_idle(texmgrf.load_recipe(name, *overrides), channels)
    return caplog.messages


@pytest.mark.parametrize(
    ("name", "overrides", "reason"),
    [
        ("default", ["multiscale=quick", "selectors=[gld]"], "no field is sampled"),
        ("default", ["multiscale.labels=0", "step.rate=0.3"], "no field is sampled"),
        ("default", ["quantizer.levels=8"], "reaches model.field, but not the picture"),
        ("default", ["calibration=none"], "reaches model.field, but not the picture"),
        ("default", ["recipe.synthesis_start=seed"], "multiscale=none"),
        ("default", ["multiscale.textons=0", "multiscale.texton_steps=3"], "without textons"),
        ("default", ["multiscale.refinement_steps=0", "multiscale.filters=8"], "refinement"),
        ("default", ["selectors.local_bp9.rounds=0", "selectors.local_bp9.arms=4"], "no round"),
        ("paper", ["objective.alpha=5"], "softmin"),
        ("paper", ["selectors=[]", "stopping=threshold"], "no selector"),
        ("paper", ["recipe.color=components"], "gray image"),
        ("nonparametric", ["recipe.order=3", "recipe.density=delta"], "recipe.order"),
    ],
)
def test_an_idle_setting_is_named(name, overrides, reason, caplog):
    [notice] = notices(caplog, name, *overrides)
    assert f"setting {overrides[-1].partition('=')[0]} " in notice
    assert reason in notice


def test_a_palette_takes_only_a_quantizers_number_of_levels(caplog):
    [notice] = notices(caplog, "paper", "quantizer=uniform", "quantizer.levels=4", channels=3)
    assert "setting quantizer only gives the number of colors" in notice


@pytest.mark.parametrize(
    "overrides",
    [[], ["selectors=[gld]", "objective=softmin", "objective.alpha=5", "step=csa"]],
)
@pytest.mark.parametrize("name", ["default", "paper", "restoration"])
def test_settings_that_count_get_no_notice(name, overrides, caplog):
    assert notices(caplog, name, *overrides, channels=3) == []


def test_the_keys_of_a_users_own_file_count_too(tmp_path, caplog):
    (tmp_path / "my.yaml").write_text("defaults: [paper, _self_]\nobjective: {alpha: 3}")
    [notice] = notices(caplog, tmp_path / "my.yaml")
    assert "objective.alpha" in notice


@pytest.mark.slow
@pytest.mark.parametrize(
    ("override", "reason"),
    [
        ("objective.window=200", "is cut to 36 for the layout field"),
        ("selectors.cooccurrence.radius=60", "is cut to 18"),
        ("multiscale.texton_steps=5", "needs no textons"),
        ("multiscale.tessellation=true", "no field is sampled"),
    ],
)
def test_a_fit_names_what_this_image_leaves_idle(override, reason, weave, caplog):
    short = "recipe.steps=1", "multiscale.refinement_steps=0"
    texmgrf.fit(weave, texmgrf.load_recipe("default", *short, override))
    [notice] = caplog.messages
    assert reason in notice
