"""Composing a config: replacing a group, and working inside a user's Hydra program."""

from pathlib import Path

import pytest

import texmgrf
from tests.helpers import QUICK

pytestmark = pytest.mark.usefixtures("in_a_folder")


def test_fit_works_inside_a_users_hydra_program():
    import hydra

    Path("own.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.3"):
        assert texmgrf.load_recipe("paper").name == "paper"
        assert hydra.compose("own").answer == 42


@pytest.mark.parametrize("name", sorted(set(QUICK) - {"nonparametric"}))
def test_a_recipe_leaves_no_setting_behind_when_its_parts_are_swapped(name):
    parts = ["selectors=[gld]", "calibration=persistent", "multiscale=none", "quantizer=clahe"]
    recipe = texmgrf.load_recipe(name, *parts, "step=csa", "convergence=none")
    assert (len(recipe.selectors), recipe.calibration) == (1, texmgrf.learning.Persistent())


@pytest.mark.parametrize("recipe", ["default", "restoration", "paper", "frame", "paper_inpainting"])
def test_a_recipes_own_settings_go_when_their_group_is_replaced(recipe):
    found = texmgrf.load_recipe(
        recipe, "selectors=[filters]", "multiscale=none", "calibration=none"
    )
    assert (len(found.selectors), found.calibration) == (1, None)
    assert not found.parts["coarse_to_fine"]
