"""Keys as people type them, read into typed settings."""

from dataclasses import dataclass, fields
from importlib import import_module
from pathlib import Path
from typing import Annotated

import pytest
import yaml
from omegaconf import OmegaConf

from texmgrf import InputError
from texmgrf.cli.launch import COMMANDS
from texmgrf.cli.settings import Maps, Masks, Sides, Tileable, read_settings
from texmgrf.recipes.composing import CONF
from texmgrf.support.settings import Between


@dataclass(frozen=True)
class Settings:
    image: Path = Path()
    size: Sides | None = None
    tileable: Tileable = False
    exclude: Masks | None = None
    maps: Maps | None = None
    count: Annotated[int, Between(1, 9)] | None = None


def read(key, value):
    return getattr(read_settings(Settings, OmegaConf.create({key: value, "other": 1})), key)


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("image", 7, Path("7")),
        ("size", 8, (8, 8)),
        ("size", "2x3x4", (2, 3, 4)),
        ("size", [2, 3], (2, 3)),
        ("size", None, None),
        ("tileable", "xz", "xz"),
        ("exclude", ["a.png"], [Path("a.png")]),
        ("maps", "a/height.png", {"height": Path("a/height.png")}),
    ],
)
def test_a_value_gets_its_type(key, value, expected):
    assert read(key, value) == expected


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("image", None),
        ("size", "2x3x4x5"),
        ("tileable", "sideways"),
        ("exclude", ""),
        ("exclude", []),
        ("maps", ["a/h.png", "b/h.tif"]),
        ("count", 10),
    ],
)
def test_a_wrong_value_is_refused_by_its_key(key, value):
    with pytest.raises(InputError, match=f"^{key} "):
        read(key, value)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_key_of_a_command_is_one_of_its_settings(command):
    keys = yaml.safe_load((CONF / f"{command}.yaml").read_bytes()).keys() - {"defaults", "hydra"}
    modules = {"inpaint": "kinds.fills", "detect": "detect.settings", "gather": "gather.command"}
    module = import_module(f"texmgrf.cli.{modules.get(command, command)}")
    settings = module.FillSettings if command == "inpaint" else module.Settings
    assert keys <= {field.name for field in fields(settings)}
