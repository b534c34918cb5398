"""The parts that a model is made of, in folders by role.

- `statistics/` is what is fitted once and shared: the Gaussian field, mixtures, textons, moments.
- `mgrf/` is the nested fields, with their energy and their sampling.
- `pipelines/` joins several parts for one task: multiscale synthesis, filling, denoising.
- `photo/`, `nonparametric/` and `surface/` are each a whole model of another kind.

A part in a file of this folder, or of the first three, is found without being listed anywhere.
"""

import importlib
import pkgutil


def _import_modules_of(package: str) -> None:
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")


for _folder in ("", ".statistics", ".mgrf", ".pipelines"):
    _import_modules_of(__name__ + _folder)
