"""The base of everything that a model file can hold."""

import inspect
from typing import Any, ClassVar

from torch import Tensor, nn

CLASSES: dict[str, type["Storable"]] = {}


class Storable:
    """Saved as its constructor's arguments, which it keeps in attributes of the same names.

    A file can only name classes that are already defined, so loading never imports anything.
    The names of this package's subclasses and of their arguments are part of the file format, so a
    class that has been renamed keeps its first name in `stored_as`.
    """

    stored_as: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        CLASSES[cls.stored_name()] = cls

    @classmethod
    def is_built_in(cls) -> bool:
        return cls.__module__.partition(".")[0] == "texmgrf"

    @classmethod
    def stored_name(cls) -> str:
        """Its name in a file. A subclass does not inherit `stored_as`."""
        name = vars(cls).get("stored_as", cls.__name__)
        return name if cls.is_built_in() else f"user:{name}"

    def arguments(self) -> dict[str, Any]:
        names = list(inspect.signature(type(self).__init__).parameters)[1:]
        return {name: getattr(self, name) for name in names}


class Stored(nn.Module, Storable):
    """A storable module whose tensors, and lists of modules, move with it between devices."""

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, list) and value and all(isinstance(x, nn.Module) for x in value):
            value = nn.ModuleList(value)
        if type(value) is Tensor and name not in vars(self):
            self.register_buffer(name, value)
        else:
            super().__setattr__(name, value)
