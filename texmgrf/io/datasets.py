"""Splitting a torch dataset of labeled images by class."""

from collections import defaultdict
from typing import Any

from torch.utils.data import Dataset, Subset

from texmgrf.support.errors import InputError


def by_class(dataset: Any) -> dict[str, Dataset]:
    """Split a dataset of (image, label) pairs into one for each class.

    A class is named after its entry in the dataset's `classes`, or else after its label.
    """
    whole = dataset
    indices = list(range(len(dataset)))
    while isinstance(whole, Subset):
        indices = [whole.indices[index] for index in indices]
        whole = whole.dataset

    class_names = getattr(whole, "classes", None)
    if class_names is not None:
        class_names = list(class_names)  # an array has no truth value
    members = defaultdict(list)
    for index in indices:
        if class_names and hasattr(whole, "targets"):
            label = whole.targets[index]  # which saves reading the image
        else:
            label = _label_of(whole[index])
        members[label if isinstance(label, str) else int(label)].append(index)

    classes: dict[str, Dataset] = {}
    for label in sorted(members):
        name = class_names[label] if class_names and isinstance(label, int) else label
        classes[str(name)] = Subset(whole, members[label])
    return classes


def _label_of(item: object) -> Any:
    if not isinstance(item, tuple | list) or len(item) < 2:
        raise InputError("The dataset has no labels; give one of (image, label) pairs.")
    return item[1]
