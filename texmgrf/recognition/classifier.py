"""The `Classifier`, which tells textures apart, image by image or pixel by pixel."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor
from torch.utils.data import Dataset

from texmgrf.io.convert import ImageLike, as_image_and_transparency, example_of, with_channels
from texmgrf.io.datasets import by_class
from texmgrf.ops.tiles import by_tiles, split
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.recipes.named import as_recipe
from texmgrf.recipes.recipe import Recipe
from texmgrf.recognition.class_model import PATCH_SIDE, WINDOW_SIDE, ClassModel
from texmgrf.recognition.examples import (
    ClassImages,
    read_class,
    read_classes,
    shared_quantizer,
    with_standard_light,
)
from texmgrf.recognition.patterns import PatternModel, require_patterns
from texmgrf.recognition.segmentation import potts_labels
from texmgrf.recognition.textons import TextonModel
from texmgrf.support.errors import InputError, instance, one_of, real_number, whole_number
from texmgrf.support.files import PathLike
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import counted, log, progress_bar
from texmgrf.support.randomness import Random
from texmgrf.support.settings import unwrapped
from texmgrf.support.storable import Stored
from texmgrf.support.storage import read_object, write_object

HistogramModel = PatternModel | TextonModel

_FIELD_METHODS = ("combined", "conditional", "energy")
_HISTOGRAM_MODELS: dict[str, type[HistogramModel]] = {
    "patterns": PatternModel,
    "textons": TextonModel,
}
METHODS = (*_FIELD_METHODS, *_HISTOGRAM_MODELS)

_TILE = 512  # bounds the memory of the conditional chances
_MARGIN = 48  # covers the default reach of a pair
_BATCH_PIXELS = _TILE**2  # small images are scored together, up to so many pixels


class _Prepared(NamedTuple):
    """A user's image or batch, ready to be scored."""

    images: Tensor  # (B, C, H, W)
    known: Tensor  # (H, W): the opaque pixels
    is_single: bool  # whether it was one image, and not a batch


class Classifier(Stored):
    """Tells textures apart, with one model for each class. Make one with `fit` or `load`.

    Attributes:
        names: The names of the classes, in the order of the scores and of the labels of `segment`.
        method: The method that it was fitted with, which it scores by unless told otherwise.
        invariant: Whether it ignores brightness and contrast.

    Example:
        >>> import texmgrf
        >>> grass = texmgrf.load_texture("grass")
        >>> brick = texmgrf.load_texture("brick")
        >>> classes = {"grass": grass[:, :128, :128], "brick": brick[:, :128, :128]}
        >>> classifier = texmgrf.Classifier.fit(classes, method="patterns")
        >>> classifier.names
        ['grass', 'brick']
        >>> unseen = brick[:, 128:256, :128]
        >>> classifier.predict(unseen)
        ['brick']
        >>> classifier.scores([unseen, grass, brick]).shape
        torch.Size([3, 2])
    """

    def __init__(
        self,
        names: Sequence[str],
        quantizer: Quantizer,
        models: Sequence[ClassModel],
        method: str,
        invariant: bool,
    ) -> None:
        super().__init__()
        self.names = [instance("A class name", name, str) for name in names]
        self.quantizer = instance("quantizer", quantizer, Quantizer)
        self.method = one_of("method", method, _FIELD_METHODS)
        self.channels = quantizer.centers.shape[1]
        self.invariant = instance("invariant", invariant, bool)
        whole_number("The number of models", len(models), max(len(names), 1), len(names))
        for model in models:
            instance("A model", model, ClassModel)
            if model.field.levels != quantizer.levels or model.patches.channels != self.channels:
                raise InputError("A class's model does not fit the quantizer.")
        self.models = list(models)

    @classmethod
    @plain_modes()
    def fit(
        cls,
        classes: Mapping[str, ClassImages] | Dataset,
        seed: int = 0,
        *,
        method: str = "combined",
        invariant: bool = False,
        recipe: PathLike | Recipe = "classification",
        device: str | torch.device | None = None,
        progress: bool = False,
    ) -> "Classifier":
        """Learn to tell classes of texture apart, from one or more images of each.

        Args:
            classes: The examples of each class by its name: a (C, H, W) image, a (B, C, H, W)
                batch, or a list, folder or dataset of images. Or else one dataset of (image, label)
                pairs, such as an `ImageFolder`.
            seed: Fixes the random numbers.
            method: How an image is scored. Three methods fit a field to each class: "conditional"
                takes its conditional likelihood, "combined" adds a patch mixture's likelihood, and
                "energy" is the FRAME thesis's rule. Two judge the histograms of a whole image:
                "patterns" is for photographs at any turn, scale and light, and "textons" is the
                FRAME thesis's baseline. These two ignore `invariant` and `recipe`.
            invariant: Whether to ignore brightness and contrast.
            recipe: How each class's field is learned: a recipe, or its name or file.
            device: Where to learn and to keep the classifier. By default, where the images are.
            progress: Whether to show a progress bar.

        Returns:
            The classifier, whose `names` are in the order of a dict's keys, or of sorted labels.
        """
        one_of("method", method, METHODS)
        classes = by_class(classes) if isinstance(classes, Dataset) else unwrapped(classes)
        if not isinstance(classes, Mapping) or not classes:
            raise InputError(
                "classes is empty or not a dict; give {name: image or list of images}, or a "
                "dataset of (image, label) pairs."
            )
        if method in _HISTOGRAM_MODELS:
            with progress_bar(progress, "learning", len(classes)) as bar:
                if recipe != "classification":
                    log.warning("The recipe has no effect, as method=%s learns no field.", method)
                require = require_patterns if method == "patterns" else None
                groups = (
                    read_class(name, given, device, require)
                    for name, given in counted(classes.items(), bar)
                )
                model = _HISTOGRAM_MODELS[method].of(groups, Random(seed))
                return HistogramClassifier(list(classes), model)

        recipe = instance("recipe", as_recipe(recipe), Recipe)
        examples = read_classes(classes, invariant, device)
        quantizer = shared_quantizer(examples.values(), recipe)
        random = Random(seed, quantizer.centers.device)
        models = []
        with progress_bar(progress, "learning", len(examples)) as bar:
            for name, group in examples.items():
                models.append(ClassModel.fit(name, group, quantizer, recipe, random.fork()))
                bar.update()
        return cls(list(examples), quantizer, models, method, invariant)

    @plain_modes()
    def scores(
        self, batch: ImageLike | Sequence[ImageLike], *, method: str | None = None
    ) -> Tensor:
        """Score images for each class. The best class has the highest score.

        Args:
            batch: A (C, H, W) image, a (B, C, H, W) batch, or a list of images of any sizes.
            method: The method to score by, if not the classifier's own. "combined", "conditional"
                and "energy" can stand in for each other.

        Returns:
            The (B, classes) scores, or (classes,) for one image. They are log-likelihoods per
            pixel. For "energy" they are minus the distance from the class's mean energy, in
            deviations; for "patterns" and "textons", the values of linear discriminants.
        """
        items = unwrapped(batch)
        if not isinstance(items, list | tuple):
            return self._score_batch(cast(ImageLike, batch), method)
        rows = [self.scores(item, method=method).view(-1, len(self.names)) for item in items]
        no_rows = next(self.buffers()).new_zeros(0, len(self.names))  # the list may be empty
        return torch.cat([no_rows, *rows])

    @plain_modes()
    def predict(
        self,
        batch: ImageLike | Sequence[ImageLike],
        *,
        method: str | None = None,
        tolerance: float | None = None,
    ) -> list[str | None]:
        """Name the class of each image.

        Args:
            batch: A (C, H, W) image, a (B, C, H, W) batch, or a list of images of any sizes.
            method: The method to score by, as for `scores`.
            tolerance: A number of deviations, such as 4. An image that lies farther than that from
                its best class's own examples belongs to no class. The distance is in likelihood
                or, for "patterns" and "textons", between histograms.

        Returns:
            A name for each image, so a list of one for one image. It is None for an image that is
            beyond the `tolerance`.
        """
        items = unwrapped(batch)
        batches = items if isinstance(items, list | tuple) else [cast(ImageLike, batch)]
        return [name for one in batches for name in self.judged(one, method, tolerance)[0]]

    @plain_modes()
    def judged(
        self, batch: ImageLike, method: str | None, tolerance: float | None
    ) -> tuple[list[str | None], Tensor]:
        """Return the names that `predict` gives an image or a batch, and (B, classes) scores."""
        images, known, _ = self._prepare(batch)
        method = one_of("method", method or self.method, _FIELD_METHODS)
        if tolerance is not None:
            tolerance = real_number("tolerance", tolerance, 0)
        scores = self._score_images(images, known, method)
        best = scores.argmax(1)
        if tolerance is None:
            return [self.names[index] for index in best.tolist()], scores

        is_combined = method == "combined"
        likelihoods = scores if is_combined else self._score_images(images, known, "combined")
        is_near = self._is_typical(likelihoods, best, int(known.sum()), tolerance)
        return self._names_where(is_near, best), scores

    @plain_modes()
    def segment(self, image: ImageLike, *, smoothness: float = 6.0) -> Tensor:
        """Label each pixel with its class.

        The labels follow a Potts field over the classes' likelihoods, solved by mean field.

        Args:
            image: A (C, H, W) image, or a (B, C, H, W) batch.
            smoothness: Pixels within about this distance of each other tend to agree. It is at
                most 64, and 0 labels each pixel alone.

        Returns:
            The (H, W) indices into `names`, or (B, H, W) for a batch.

        Raises:
            InputError: If the method is "patterns" or "textons", which judge only whole images.
        """
        smoothness = real_number("smoothness", smoothness, 0, 64)
        images, _, is_single = self._prepare(image)
        method = "conditional" if self.method == "conditional" else "combined"

        def label_tile(tile: Tensor) -> Tensor:
            return potts_labels(self._likelihood_maps(tile[None], method)[0], smoothness)

        labels = torch.stack([by_tiles(label_tile, one, _TILE, _MARGIN) for one in images])
        return labels[0] if is_single else labels

    def save(self, path: PathLike) -> None:
        """Write the classifier to a safetensors file.

        Args:
            path: The file to write. `Classifier.load` and `texmgrf.load` both read it.
        """
        write_object(self, path)

    @classmethod
    def load(cls, path: PathLike, *, device: str | torch.device = "cpu") -> "Classifier":
        """Read a classifier that `save` wrote.

        Args:
            path: The file to read.
            device: Where to put the classifier.

        Returns:
            The classifier.

        Raises:
            InputError: If the file holds something else, such as a texture model.
        """
        return read_object(path, cls, device)

    def __repr__(self) -> str:
        return f"Classifier({self.names}, method={self.method!r}, invariant={self.invariant})"

    def _prepare(self, batch: ImageLike) -> _Prepared:
        """Check an image or a batch, and give it the channels, device and light of the examples."""
        given, transparent = as_image_and_transparency(batch)
        if transparent is None:
            known = torch.ones(given.shape[-2:], dtype=torch.bool)
        else:
            given, known = example_of(given, transparent)
        images = given.detach().reshape(-1, *given.shape[-3:])
        _, channels, height, width = images.shape
        if min(height, width) < PATCH_SIDE:
            raise InputError(f"image is {height}x{width}; give at least {PATCH_SIDE}x{PATCH_SIDE}.")
        if channels < self.channels:
            log.warning("The image is gray, but the classes are told apart by their colors too.")
            images = images.expand(-1, self.channels, -1, -1)
        images = with_channels(images, self.channels).to(self.quantizer.centers.device)
        known = known.to(images.device)
        if self.invariant:
            images = with_standard_light(images, known)
        return _Prepared(images, known, is_single=given.ndim == 3)

    def _score_batch(self, batch: ImageLike, method: str | None) -> Tensor:
        """Do as `scores` does, for anything but a list."""
        images, known, is_single = self._prepare(batch)
        method = one_of("method", method or self.method, _FIELD_METHODS)
        scores = self._score_images(images, known, method)
        return scores[0] if is_single else scores

    def _score_images(self, images: Tensor, known: Tensor, method: str) -> Tensor:
        """Return the (B, classes) scores of prepared images."""
        if method == "energy":
            states = self.quantizer.nearest(images).where(known, self.quantizer.levels)
            deviations = [model.energy_deviations(states) for model in self.models]
            return -torch.stack(deviations, 1).abs()

        height, width = known.shape
        totals = images.new_zeros(len(images), len(self.models))
        for tile in split((slice(0, height), slice(0, width)), _TILE):
            images_at_once = max(_BATCH_PIXELS // known[tile].numel(), 1)
            sums = [
                (self._likelihood_maps(chunk, method) * known[tile]).sum((2, 3))
                for chunk in images[..., *tile].split(images_at_once)
            ]
            totals += torch.cat(sums)
        return totals / known.sum()

    def _likelihood_maps(self, images: Tensor, method: str) -> Tensor:
        """Return the (B, classes, H, W) log-likelihoods of the pixels of prepared images."""
        states = self.quantizer.nearest(images)
        maps = [model.log_likelihoods(images, states, method) for model in self.models]
        return torch.stack(maps, 1)

    def _is_typical(
        self, likelihoods: Tensor, best: Tensor, pixels: int, tolerance: float
    ) -> Tensor:
        """Tell which of (B, classes) likelihoods are usual for each image's (B,) `best` class."""
        typical = torch.stack([model.typical_likelihood for model in self.models])
        mean, deviation = typical[best].T
        # Images smaller than a class's windows vary more. Larger ones vary hardly less, since
        # light and weave drift across them.
        deviation = deviation * max(WINDOW_SIDE / pixels**0.5, 1)
        best_likelihoods = likelihoods.gather(1, best[:, None])[:, 0]
        return (best_likelihoods - mean).abs() <= tolerance * deviation

    def _names_where(self, is_near: Tensor, best: Tensor) -> list[str | None]:
        """Name the (B,) `best` classes, with None for each image that is not near its own."""
        return [
            self.names[index] if near else None
            for index, near in zip(best.tolist(), is_near.tolist(), strict=True)
        ]


class HistogramClassifier(Classifier):
    """The classifier of the methods "patterns" and "textons".

    It judges an image as a whole by its histograms, with one `model` for all classes.
    """

    def __init__(self, names: Sequence[str], model: HistogramModel) -> None:
        Stored.__init__(self)  # it has none of the fields that `Classifier` asks for
        self.names = [instance("A class name", name, str) for name in names]
        method_of = {kind: method for method, kind in _HISTOGRAM_MODELS.items()}
        if type(model) not in method_of or len(model.means) != len(names):
            raise InputError("model does not fit the classes.")
        self.model = model
        self.method = method_of[type(model)]
        self.invariant = True

    @plain_modes()
    def judged(
        self, batch: ImageLike, method: str | None, tolerance: float | None
    ) -> tuple[list[str | None], Tensor]:
        one_of("method", method or self.method, [self.method])
        tolerance = math.inf if tolerance is None else real_number("tolerance", tolerance, 0)
        given, transparent = as_image_and_transparency(batch)
        images = given.reshape(-1, *given.shape[-3:]).to(next(self.buffers()))
        results = [self.model(*example_of(image, transparent)) for image in images]
        scores, deviations = map(torch.stack, zip(*results, strict=True))
        best = scores.argmax(1)
        is_near = deviations.gather(1, best[:, None])[:, 0] <= tolerance
        return self._names_where(is_near, best), scores

    def segment(self, image: ImageLike, *, smoothness: float = 6.0) -> Tensor:
        """Refuse, since histograms say nothing of single pixels."""
        raise InputError(f"method {self.method!r} judges whole images; segment with 'combined'.")

    def _score_batch(self, batch: ImageLike, method: str | None) -> Tensor:
        _, scores = self.judged(batch, method, None)
        is_batch = getattr(batch, "ndim", 0) == 4
        return scores if is_batch else scores[0]
