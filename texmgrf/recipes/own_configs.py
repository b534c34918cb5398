"""A user's own YAML files, offered to Hydra ahead of the package's."""

import codecs
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, ListConfig, OmegaConf

from texmgrf.recipes.composing import FILE_PREFIX, SWITCH
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, read_bytes

_folders: ContextVar[Sequence[Path]] = ContextVar("folders", default=())


def recipe_option(recipe: PathLike) -> str:
    """Hydra's name for a recipe that is given by name or as a YAML file."""
    if as_path(recipe).suffix.lower() not in (".yaml", ".yml"):
        return os.fspath(recipe)
    name = FILE_PREFIX + os.fsencode(recipe).hex()
    node, package = read_config(as_path(recipe), "recipe")
    ConfigStore.instance().store(name, node, group="recipe", package=package)
    return name


def read_config(path: Path, group: str) -> tuple[DictConfig | ListConfig, str | None]:
    """A file's content and its Hydra package. Hydra would miss a header after a byte-order mark."""
    content = read_bytes(path)
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        node = OmegaConf.create(text)
    except (UnicodeError, yaml.YAMLError, AssertionError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"Cannot read {path}: {reason}. Give YAML, saved as UTF-8.") from None
    _keep_inherited_settings(node)
    if header := re.search(r"^#\s*@package\s+(\S+)", text, re.MULTILINE):
        return node, header[1]
    return node, "_global_" if group == "recipe" else None


def _keep_inherited_settings(node: DictConfig | ListConfig) -> None:
    """Respell each `true` under `parts`, so that it merges with the settings of a base file."""
    content = OmegaConf.to_container(node)
    parts = content.get("parts") if isinstance(content, dict) else None
    if isinstance(parts, dict):
        for name in [name for name, entry in parts.items() if entry is True]:
            node.parts[name] = {SWITCH: True}


class _OwnFiles(FileConfigSource):
    @staticmethod
    def scheme() -> str:
        return "texmgrf"

    def load_config(self, config_path: str) -> ConfigResult:
        name = self._normalize_file_name(config_path)
        node, package = read_config(Path(self.path, name), name.rpartition("/")[0])
        return ConfigResult(self.provider, self.full_path(), node, {"package": package})


class _OwnFoldersFirst(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in _folders.get():
            search_path.prepend("config_dir", f"{_OwnFiles.scheme()}://{folder}")


@contextmanager
def searching(folders: Sequence[Path]) -> Iterator[None]:
    """Meanwhile, a file in one of the folders wins over a built-in one of its name."""
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"config_dir is {folder}, which is not a folder. Check the path.")
    if folders:
        Plugins.instance().register(_OwnFiles)
        Plugins.instance().register(_OwnFoldersFirst)
    earlier = _folders.set([folder.resolve() for folder in folders])
    try:
        yield
    finally:
        _folders.reset(earlier)
