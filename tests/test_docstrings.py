"""`help()` describes every public name, and its examples run."""

import ast
import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import texmgrf

ROOT = Path(texmgrf.__file__).parents[1]
SOURCES = {path: path.read_text() for path in sorted(ROOT.glob("texmgrf/**/*.py"))}
METHODS = {
    "Classifier": "fit predict scores segment save load",
    "TexturePrior": "forward energy_map histogram_loss fn grad prox prox_conjugate bregman_prox",
    "TextureDenoiser": "forward",
    "MGRF": "energy log_conditionals",
    "Evidence": "errors observed sampled is_new",
}
PRIVATE_CONSTRUCTORS = ("InputError", "TextureModel", "Classifier", "Evidence")


def public_callables():
    for module in (texmgrf, texmgrf.features, texmgrf.learning):
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and name not in PRIVATE_CONSTRUCTORS:
                yield pytest.param(thing, id=name)
            for method in METHODS.get(name, "").split():
                yield pytest.param(getattr(thing, method), id=f"{name}.{method}")


def examples():
    for path, source in SOURCES.items():
        if ">>>" in source:
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            for found in doctest.DocTestFinder().find(importlib.import_module(name), globs={}):
                if found.examples:
                    yield pytest.param(found, id=found.name)


@pytest.mark.parametrize("thing", list(public_callables()))
def test_every_argument_is_described_and_the_result_has_a_type(thing):
    signature = inspect.signature(thing)
    text = inspect.getdoc(thing) or ""
    names = [name for name in signature.parameters if name != "self"]
    assert [name for name in names if not re.search(rf"^ +\**{name}:", text, re.MULTILINE)] == []
    assert str(signature.return_annotation) not in ("Any", "typing.Any")


@pytest.mark.parametrize("example", list(examples()))
def test_an_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("name", ["fit", "synthesize", "inpaint", "denoise", "gibbs", "MGRF"])
def test_the_main_names_have_an_example(name):
    assert ">>>" in getattr(texmgrf, name).__doc__


def test_each_module_says_what_it_is_for():
    assert [path for path, text in SOURCES.items() if not ast.get_docstring(ast.parse(text))] == []
