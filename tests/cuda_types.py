"""Which types CUDA has kernels for, by the table that torch tests itself against.

That table, `op_db`, is read from its source. Importing it needs a further package, and freezes
torch's backend flags for the rest of the process.
"""

import ast
import functools
import operator
from collections import defaultdict
from pathlib import Path

import torch
from torch.testing._internal import common_dtype

_FOLDER = Path(common_dtype.__file__).parent
_SOURCES = [_FOLDER / "common_methods_invocations.py", *_FOLDER.glob("opinfo/definitions/*.py")]


class _Names(dict):
    """What the table's expressions use. Its flags, such as SM53OrLater, describe a recent GPU."""

    def __missing__(self, name):
        if name.startswith(("SM", "CUDA")):
            return True
        if name.startswith(("TEST_", "IS_")):
            return False
        raise KeyError(name)


def _entries():
    for source in _SOURCES:
        for node in ast.parse(source.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.AnnAssign) and node.target.id == "op_db":
                yield from (x for x in getattr(node.value, "elts", ()) if isinstance(x, ast.Call))


def _functions(name):
    """The forms in which an operation is called: as a function, a method or an operator."""
    for path in (name, f"Tensor.{name}", f"Tensor.{name}_", f"Tensor.__{name}__"):
        try:
            yield operator.attrgetter(path)(torch)
        except AttributeError:
            continue


@functools.cache
def _table():
    """For each function, the types of each of its variants."""
    unsigned = (torch.uint16, torch.uint32, torch.uint64)
    names = _Names(vars(common_dtype), _unsigned_int_types=unsigned)
    table = defaultdict(dict)
    for entry in _entries():
        given = {keyword.arg: keyword.value for keyword in entry.keywords}
        name = entry.args[0] if entry.args else given.get("name")
        types = given.get("dtypesIfCUDA", given.get("dtypes"))
        if types is None or not isinstance(name, ast.Constant):
            continue
        variant = ast.literal_eval(given.get("variant_test_name", "''"))
        aliases = ast.literal_eval(given.get("aliases", "()")) or ()
        try:
            supported = set(eval(ast.unparse(types), {}, names))
        except NameError:
            continue  # it needs more of torch's test code, so the operation goes unjudged
        for alias in (name.value, *aliases):
            for function in _functions(alias):
                table[function][variant] = supported
    return dict(table)


def cuda_lacks(function, dtype, mode=None):
    """Whether the table has the function, in that mode or else in any, but not for this type."""
    variants = _table().get(function, {})
    supported = [variants[mode]] if mode in variants else variants.values()
    return bool(supported) and not any(dtype in types for types in supported)
