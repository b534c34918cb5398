"""Keeping a model or a classifier in a file."""

import torch

from texmgrf.compat.migrations import upgraded
from texmgrf.model import TextureModel
from texmgrf.recipes.catalog import import_built_in_parts
from texmgrf.recognition.classifier import Classifier
from texmgrf.support.errors import instance
from texmgrf.support.files import PathLike
from texmgrf.support.storage import read_object, write_object


def save(model: TextureModel | Classifier, path: PathLike) -> None:
    """Write a model or a classifier to a safetensors file.

    Some models hold pixels of their source, and one of the recipe "photo" holds them all.

    Args:
        model: The model or the classifier.
        path: The file to write. If writing fails, a file that was there stays whole.

    Example:
        >>> import pathlib
        >>> import tempfile
        >>> import texmgrf
        >>> model = texmgrf.fit(texmgrf.load_texture("weave")[:, :64, :64], "photo")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "weave.safetensors")
        ...     texmgrf.save(model, path)
        ...     path.is_file()
        True
    """
    if not isinstance(model, Classifier):
        instance("model", model, TextureModel)
    write_object(model, path)


def load(path: PathLike, *, device: str | torch.device = "cpu") -> TextureModel | Classifier:
    """Read a model or a classifier that `save` wrote, in this release or an earlier one.

    No code in the file is run, and nothing that it names is imported.

    Args:
        path: The file to read.
        device: Where to put the model.

    Returns:
        The model or the classifier, whichever the file holds.

    Raises:
        InputError: If the file cannot be read, is malformed, or holds something else.

    Example:
        >>> import tempfile
        >>> import texmgrf
        >>> model = texmgrf.fit(texmgrf.load_texture("weave")[:, :64, :64], "photo")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     texmgrf.save(model, f"{folder}/weave.safetensors")
        ...     loaded = texmgrf.load(f"{folder}/weave.safetensors")
        >>> loaded.recipe
        'photo'
    """
    import_built_in_parts()
    kinds: tuple[type[TextureModel | Classifier], ...] = (TextureModel, Classifier)
    return read_object(path, kinds, device, upgraded)
