"""A part's setting and its flat key mean the same."""

from dataclasses import fields, replace

import pytest
import yaml

import texmgrf
from texmgrf import learning
from texmgrf.recipes.composing import CONF, compose, hydra_override, options_of, typed_override
from texmgrf.recipes.flat_keys import FLAT_KEYS
from texmgrf.recipes.idle import announce_idle


def fitted(recipe):
    """By part, the settings that it is fitted with."""
    return {planned.kind.name: planned.fit.keywords["settings"] for planned in recipe.plan()}


def another_value(row):
    if row.setting is None:
        return True
    default = getattr(row.part.Settings, row.setting)
    return {bool: not default, str: "delta"}.get(type(default), 8)


@pytest.mark.slow
@pytest.mark.parametrize("row", FLAT_KEYS, ids=lambda row: row.key)
def test_either_spelling_reaches_the_part_and_the_flat_field(row):
    name = "nonparametric" if row.part.name == "exemplar" else "default"
    value = True if row.setting == "every_octave" else another_value(row)
    flat = texmgrf.load_recipe(name, f"{row.key}={value}")
    assert flat != texmgrf.load_recipe(name) or row.setting == "components"
    for spelling in (row.nested_key, f"++{row.nested_key}"):
        assert texmgrf.load_recipe(name, f"{spelling}={value}") == flat
    settings = fitted(flat)[row.part.name]
    assert row.setting is None or getattr(settings, row.setting) == value
    owner = flat if row.group == "recipe" else flat.multiscale
    assert getattr(owner, row.field) == value


def test_every_field_of_multiscale_is_in_the_table_and_in_the_config():
    in_table = {row.field for row in FLAT_KEYS if row.group == "multiscale"}
    assert {field.name for field in fields(learning.Multiscale)} == in_table
    assert set(compose("learn", []).multiscale) == in_table | {"_target_"}


@pytest.mark.slow
@pytest.mark.parametrize("name", options_of("recipe"))
def test_a_recipes_yaml_shows_which_parts_are_on(name):
    listed = compose("learn", [f"recipe={name}"]).parts
    assert [part for part in listed if listed[part]] == list(fitted(texmgrf.load_recipe(name)))


@pytest.mark.parametrize(
    ("flat_key", "part"),
    [("patch_components=0", "mixture"), ("inspection=false", "inspection")],
)
def test_a_flat_key_turns_off_what_the_recipe_turned_on(flat_key, part):
    assert part in fitted(texmgrf.load_recipe("restoration"))
    assert part not in fitted(texmgrf.load_recipe("restoration", f"recipe.{flat_key}"))


def test_a_replaced_flat_field_wins_over_the_recipes_file():
    recipe = texmgrf.load_recipe("default")
    assert fitted(recipe)["moments"].steps == recipe.multiscale.refinement_steps == 26
    shorter = replace(recipe, multiscale=replace(recipe.multiscale, refinement_steps=3))
    assert fitted(shorter)["moments"].steps == 3
    assert list(fitted(replace(recipe, multiscale=None))) == ["fields", "gaussian"]


def test_of_two_given_spellings_the_parts_own_wins(caplog):
    recipe = texmgrf.load_recipe("default", "multiscale.filters=8", "+parts.moments.filters=9")
    assert fitted(recipe)["moments"].filters == 9
    announce_idle(recipe, channels=1)
    assert "are the same setting" in caplog.text


@pytest.mark.parametrize(
    "start", [{"_target_": "texmgrf.learning.Multiscale"}, {"defaults": ["pyramid", "_self_"]}]
)
def test_a_users_multiscale_file_of_flat_keys_turns_on_its_parts(start, tmp_path):
    (tmp_path / "multiscale").mkdir()
    (tmp_path / "multiscale/mine.yaml").write_text(yaml.dump({**start, "filters": 8}))
    recipe = texmgrf.load_recipe("paper", f"config_dir={tmp_path}", "multiscale=mine")
    assert recipe == texmgrf.load_recipe("paper", "multiscale=pyramid", "multiscale.filters=8")
    assert fitted(recipe)["moments"].filters == 8


def test_a_flat_fields_error_names_it():
    with pytest.raises(texmgrf.InputError, match=r"multiscale\.labels is 1; give 0 for none"):
        learning.Multiscale(labels=1)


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
