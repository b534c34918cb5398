"""The files in `conf/` build recipes, with the defaults of the classes."""

import re
from dataclasses import replace

import pytest

import texmgrf
from texmgrf.recipes.composing import CONF, compose
from texmgrf.recipes.named import build_recipe

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(CONF.glob("*/*.yaml")), ids=lambda p: f"{p.parent.name}={p.stem}"
)
def test_every_config_builds_a_recipe(path):
    group = path.parent.name
    name = path.stem
    if group == "experiment":
        config = compose("train", [f"experiment={name}", "hydra.mode=RUN"])
        recipes = {"structures_d1": "pairwise", "objectives": "default"}
        assert config.recipe.name == recipes.get(name, "paper")
        for selectors in re.findall(r"\[[a-z][\w,]*\]", path.read_text()):
            assert texmgrf.load_recipe("paper", f"selectors={selectors}").selectors
    elif group == "recipe":
        assert texmgrf.load_recipe(name).name == name
    elif group == "multiscale":
        parts = texmgrf.load_recipe("paper", f"multiscale={name}").parts
        assert bool(parts["coarse_to_fine"]) == (name != "none")
    else:
        option = f"{group}=[{name}]" if group == "selectors" else f"{group}={name}"
        assert bool(getattr(texmgrf.load_recipe("paper", option), group)) == (name != "none")


def test_the_yaml_files_and_the_classes_agree_on_their_defaults():
    options = ["step=csa", "step=acsa", "step=ratio", "step=cooling", "objective=hardmin"]
    options += ["stopping=threshold", "stopping=held_out", "convergence=thesis"]
    options += ["calibration=persistent", "calibration=pseudolikelihood"]
    for option in options:
        part = getattr(texmgrf.load_recipe("paper", option), option.partition("=")[0])
        assert part == type(part)()
    names = "gld,neighbors,combined_bp5,conjoined_bp9,filters,thresholded,analytical"
    more = "joints,sequential_threshold,pursuit"
    for selector in texmgrf.load_recipe("frame", f"selectors=[{names},{more}]").selectors:
        assert selector == type(selector)()
    neutral = build_recipe(compose("field", []))
    parts = {name: entry for name, entry in neutral.parts.items() if entry}
    assert replace(neutral, base=tuple(neutral.base), parts=parts) == texmgrf.Recipe()
