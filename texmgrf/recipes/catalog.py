"""Finding a part by the name that a recipe lists it under.

A part joins the catalog when its class is defined. So the package's own are imported here by name,
as a user's are by `imports=`, and nothing below a job's folder depends on that job.
"""

import functools
import importlib
import pkgutil

from texmgrf.parts.base import PARTS, Part
from texmgrf.support.errors import InputError, suggestion

_FOLDERS = ("parts", "parts.statistics", "parts.mgrf", "parts.pipelines")
_JOBS_PARTS = ("labels.fields", "photo.patches", "inspection.surface", "nonparametric.exemplar")


@functools.cache
def import_built_in_parts() -> None:
    """Define the parts of each file of `parts/` and its folders, and that of each job."""
    for folder in _FOLDERS:  # and no deeper, where kernels would import Numba
        package = importlib.import_module(f"texmgrf.{folder}")
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for name in _JOBS_PARTS:
        importlib.import_module(f"texmgrf.{name}")


def part_named(name: str) -> type[Part]:
    """The class of a part that can be fitted."""
    import_built_in_parts()
    if name not in PARTS:
        raise InputError(
            f"There is no part {name!r}.{suggestion(str(name), PARTS)} Choose from: "
            f"{', '.join(PARTS)}. Import one of your own first, in a command with imports=MODULE."
        )
    kind = PARTS[name]
    if lacking := sorted(kind.__abstractmethods__):
        raise InputError(f"The part {name!r} must define {' and '.join(lacking)}.")
    return kind
