"""Which parts a recipe fits, and with which settings."""

import pytest
import yaml

import texmgrf
from tests.helpers import quick
from texmgrf.io.examples import Examples
from texmgrf.learning.history import History
from texmgrf.recipes.composing import CONF, compose, hydra_override, options_of, typed_override
from texmgrf.tasks.fitting import learn


def fitted(recipe):
    """By part, the settings that it is fitted with."""
    return {planned.kind.name: planned.settings for planned in recipe.plan()}


@pytest.mark.slow
@pytest.mark.parametrize("name", options_of("recipe"))
def test_a_recipes_yaml_shows_which_parts_are_on(name):
    listed = compose("learn", [f"recipe={name}"]).parts
    assert [part for part in listed if listed[part]] == list(fitted(texmgrf.load_recipe(name)))


@pytest.mark.parametrize(
    ("name", "override"),
    [
        ("default", "multiscale.filters=8"),
        ("restoration", "recipe.patch_components=8"),
        ("default", "objective.alpha=5"),  # which only the soft minimum reads
        ("photo", "recipe.steps=5"),
        ("default", "parts.moments.labels=5"),
    ],
)
def test_a_setting_that_no_part_reads_is_refused(name, override):
    with pytest.raises(texmgrf.InputError, match=r"not a setting|has no setting"):
        texmgrf.load_recipe(name, override)


def test_a_template_needs_the_lattice():
    with pytest.raises(texmgrf.InputError, match=r"parts\.lattice=true"):
        texmgrf.load_recipe("paper", "recipe.synthesis_start=template")


def test_the_default_recipe_nests_gray_levels_at_the_finest_octave_only(weave):
    history = History()
    learn(Examples(weave), quick(), 0, history, progress=False)
    assert [lesson.quantizer.levels for lesson in history.lessons] == [16, 32]


def test_the_photo_recipe_repeats_its_parts_default():
    stated = yaml.safe_load((CONF / "recipe/photo.yaml").read_text())["parts"]["patches"]
    assert stated == vars(type(fitted(texmgrf.load_recipe("photo"))["patches"])())


@pytest.mark.slow
@pytest.mark.parametrize("part", ["textons", "moments", "coarse_to_fine", "layout"])
def test_turning_on_a_part_that_is_on_keeps_the_recipes_settings(part, tmp_path):
    (tmp_path / "mine.yaml").write_text(f"defaults: [default, _self_]\nparts: {{{part}: true}}")
    default = texmgrf.load_recipe("default")
    assert texmgrf.load_recipe("default", f"parts.{part}=true") == default
    assert texmgrf.load_recipe(tmp_path / "mine.yaml") == default
    assert part not in fitted(texmgrf.load_recipe("default", f"parts.{part}=false"))


def test_a_part_that_the_recipe_does_not_list_can_be_turned_on():
    recipe = texmgrf.load_recipe("photo", "parts.gaussian=true")
    assert list(fitted(recipe)) == ["patches", "gaussian"]


def test_a_sweep_over_a_switch_is_shown_as_it_was_typed():
    assert typed_override(hydra_override("parts.textons=true,false")) == "parts.textons=true,false"
