"""Listing what a user gave as images: one, or a list, batch, dataset or folder of them."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor
from torch.utils.data import Dataset

from texmgrf.io.folders import announce_unmatched, files_in, is_folder, mask_for, without_inputs
from texmgrf.io.masks import split_masks
from texmgrf.support.settings import unwrapped


def is_several(images: Any) -> bool:
    """Whether an argument is a list, tuple, dataset or folder of images, or a batch of over one."""
    is_batch = getattr(images, "ndim", 0) == 4 and len(images) > 1
    return is_batch or isinstance(images, list | tuple | Dataset) or is_folder(images)


class ImageList:
    """Images with their names and masks. None of them is read here.

    Args:
        images: One image, or a list, batch, dataset or folder of them.
        exclude: One mask for all images, a list or a stack with one for each, or a folder of masks
            that are named like the images.
        image_types: Kinds of named tuple that are one image each, and no collection or pair.

    Attributes:
        names: What messages call each image.
        is_single: Whether one image was given, and no collection.
    """

    def __init__(
        self, images: Any, exclude: Any = None, image_types: tuple[type, ...] = ()
    ) -> None:
        images = unwrapped(images)
        self._image_types = image_types
        self.is_single = isinstance(images, image_types) or not is_several(images)
        if is_folder(images):
            masks = [exclude] if isinstance(exclude, str | os.PathLike) else []
            files = without_inputs(files_in(images), images, masks)
            self._items: Any = list(files.values())
            self.names = list(files)
        else:
            self._items = [images] if self.is_single else images
            self.names = [self._name(index) for index in range(len(self._items))]

        # A single image may be a stack, whose masks only its reader can count.
        self._masks = [exclude] if self.is_single else split_masks(exclude, len(self), "exclude")
        announce_unmatched([_mask_name(name) for name in self.names], exclude)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_batch(self) -> bool:
        """Whether the images are the first axis of one array, so that each has channels."""
        return isinstance(self._items, Tensor | np.ndarray)

    def image(self, index: int) -> Any:
        """Return an image as it was given, but without the label that a dataset pairs it with."""
        item = self._items[index]
        # A list in a list may be of images, so only a dataset's is a pair.
        pair_types = (tuple, list) if isinstance(self._items, Dataset) else (tuple,)
        is_pair = isinstance(item, pair_types) and not isinstance(item, self._image_types)
        return item[0] if is_pair else item

    def mask(self, index: int) -> Any:
        """Return the mask of an image as it was given, or None."""
        masks = self._masks[index] if isinstance(self._masks, list) else self._masks
        return mask_for(_mask_name(self.names[index]), masks)

    def _name(self, index: int) -> str:
        is_listed = isinstance(self._items, list | tuple)  # indexing a dataset would read the image
        if is_listed and isinstance(self._items[index], str | os.PathLike):
            return str(self._items[index])
        return f"image {index}"


def _mask_name(name: str) -> str:
    """The name by which an image's mask is sought in a folder."""
    return Path(name).name if Path(name).is_absolute() else name
