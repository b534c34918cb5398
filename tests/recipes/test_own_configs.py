"""A user's own YAML files and config folders."""

from pathlib import Path

import pytest

import texmgrf
from texmgrf.cli import main


@pytest.mark.usefixtures("in_a_folder")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_on_windows(encoding, capsys):
    text = "# @package _global_\ndefaults:\n  - paper\n  - _self_\nrecipe:\n  steps: 7\n"
    Path("mine/recipe").mkdir(parents=True)
    Path("mine/recipe/win.yaml").write_text(text, encoding=encoding, newline="\r\n")
    assert texmgrf.load_recipe("mine/recipe/win.yaml").steps == 7
    assert texmgrf.load_recipe("win", "config_dir=mine").steps == 7
    for how in (["recipe=mine/recipe/win.yaml"], ["--config-dir", "mine", "recipe=win"]):
        main(["train", *how, "--cfg", "job"])
        assert "\n  steps: 7" in capsys.readouterr().out


@pytest.mark.usefixtures("in_a_folder")
@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("", "no base"),
        ("defaults: [paper, _self_]\nquantizer:\n  levels:16", "indented"),
        ("defaults: [paper, _self_]\nrecipe:\n  name:", "recipe.name"),
    ],
)
def test_a_malformed_recipe_file_is_explained(text, hint):
    Path("mine.yaml").write_text(text)
    with pytest.raises(texmgrf.InputError, match=hint):
        texmgrf.load_recipe("mine.yaml")


def test_a_config_dir_wins_over_a_built_in_file_for_that_call_only(tmp_path):
    (tmp_path / "step").mkdir()
    for name in ("ratio", "mine"):
        (tmp_path / f"step/{name}.yaml").write_text("_target_: texmgrf.learning.Ratio\nrate: 0.7")
    assert texmgrf.load_recipe("restoration", f"config_dir={tmp_path}").step.rate == 0.7
    assert texmgrf.load_recipe("restoration").step.rate != 0.7
    with pytest.raises(texmgrf.InputError, match="mine"):
        texmgrf.load_recipe("default", "step=mine")
