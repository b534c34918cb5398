"""The docs' account of the parts is right."""

import dataclasses
import importlib
import re
from pathlib import Path

import pytest
import yaml

import texmgrf
from texmgrf.parts.base import PARTS
from texmgrf.recipes.catalog import import_built_in_parts

DOCS = Path(__file__).parents[2] / "docs"


def test_the_part_in_the_architecture_works_as_written(tmp_path, monkeypatch, gravel):
    page = (DOCS / "architecture.md").read_text()
    for language, name in (("python", "spot_noise.py"), ("yaml", "mine.yaml")):
        (tmp_path / name).write_text(re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1])
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("spot_noise")
    image = gravel[:, :64, :64]
    texmgrf.save(texmgrf.fit(image, tmp_path / "mine.yaml"), tmp_path / "model")
    made = texmgrf.synthesize(texmgrf.load(tmp_path / "model"))
    assert float(made.std()) == pytest.approx(0.5 * float(image.std()), rel=0.1)
    with pytest.raises(texmgrf.InputError, match="'spot_noise' needs the part 'gaussian'"):
        texmgrf.load_recipe(tmp_path / "mine.yaml", "~parts.gaussian")


def test_the_table_of_parts_has_each_default():
    section = (DOCS / "configuration.md").read_text().split("## Parts")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `([\w.]+)` \|(.*?)\|", section, re.MULTILINE)
    import_built_in_parts()
    built_in = {name: kind for name, kind in PARTS.items() if kind.is_built_in()}
    built_in = {name: kind for name, kind in built_in.items() if "compat" not in kind.__module__}
    assert {key.partition(".")[0] for key, _ in rows} == set(built_in)

    defaults = {
        f"{name}.{field.name}": field.default
        for name, kind in built_in.items()
        for field in dataclasses.fields(kind.Settings)
        if field.default is not dataclasses.MISSING and name != "fields"
    }
    assert {key: yaml.safe_load(text) for key, text in rows if "." in key} == defaults
