"""Telling textures apart, image by image or pixel by pixel."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset

from texmgrf.compat.migrations import upgraded
from texmgrf.images.clustering import subsampled
from texmgrf.images.color import quantize
from texmgrf.images.convert import (
    ImageLike,
    as_image_and_transparency,
    example_of,
    with_channels,
)
from texmgrf.images.examples import Examples, by_class, is_several
from texmgrf.images.folders import is_folder
from texmgrf.images.quantizers import Quantizer
from texmgrf.images.smoothing import blurred
from texmgrf.images.tiles import by_tiles, split
from texmgrf.recipes.named import as_recipe
from texmgrf.recipes.recipe import Recipe
from texmgrf.recognition.class_model import PATCH_SIDE, WINDOW, ClassModel
from texmgrf.recognition.patterns import PatternModel
from texmgrf.recognition.textons import TextonModel
from texmgrf.support.errors import (
    InputError,
    instance,
    one_of,
    real_number,
    whole_number,
)
from texmgrf.support.files import PathLike
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import counted, log, progress_bar
from texmgrf.support.randomness import Random
from texmgrf.support.settings import unwrapped
from texmgrf.support.storable import Stored
from texmgrf.support.storage import read_object, write_object

_FIELD_METHODS = ("combined", "conditional", "energy")
_HISTOGRAM_MODELS: dict[str, Any] = {"patterns": PatternModel, "textons": TextonModel}
METHODS = (*_FIELD_METHODS, *_HISTOGRAM_MODELS)
_TILE = 512  # bounds the memory of the chances
_MARGIN = 48  # covers the default reach of a pair
_BATCH_PIXELS = 2**18  # as many as a tile has
_LIGHT_WINDOW = 5.0
_MOST_MARGIN = 0.5  # in nats: the most that one pixel counts against a class
_MEAN_FIELD_STEPS = 10  # each moves a boundary by a few pixels at most


def _normalized(images: Tensor, known: Tensor | None = None) -> Tensor:
    """(..., C, H, W) with the same local brightness and contrast everywhere."""
    weights = None if known is None else known.float()
    centered = images - blurred(images.mean(-3, keepdim=True), _LIGHT_WINDOW, weights)
    contrast = blurred(centered.square().mean(-3, keepdim=True), _LIGHT_WINDOW, weights).sqrt()
    return 0.5 + 0.15 * centered / contrast.clamp(min=1e-5)


class Classifier(Stored):
    """One model for each of the classes `names`, all on the same levels. Make one with `fit`."""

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
        self.method, self.channels = (
            one_of("method", method, _FIELD_METHODS),
            quantizer.centers.shape[1],
        )
        self.invariant = instance("invariant", invariant, bool)
        whole_number("The number of models", len(models), max(len(names), 1), len(names))
        for model in models:
            shape = instance("A model", model, ClassModel).field.levels, model.patches.channels
            if shape != (quantizer.levels, self.channels):
                raise InputError("A class's model does not fit the quantizer.")
        self.models = list(models)

    @classmethod
    @plain_modes()
    def fit(
        cls,
        classes: Mapping[str, ImageLike | Sequence[ImageLike] | Dataset] | Dataset,
        seed: int = 0,
        *,
        method: str = "combined",
        invariant: bool = False,
        recipe: PathLike | Recipe = "classification",
        device: str | torch.device | None = None,
        progress: bool = False,
    ) -> "Classifier":
        """Learn each class from an image, a batch, a list or a folder of images.

        `classes` may also be a dataset of (image, label) pairs, such as an `ImageFolder`.

        `method` is "conditional" (the field's conditional likelihood), "combined" (that and a patch
        mixture's) or "energy" (the FRAME thesis's rule). An `invariant` classifier ignores
        brightness and contrast. "patterns" is for photographs at any turn, scale and light, and
        "textons" is the FRAME thesis's baseline.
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
                groups = (
                    _examples(name, given, device) for name, given in counted(classes.items(), bar)
                )
                return HistogramClassifier(
                    list(classes), _HISTOGRAM_MODELS[method].of(groups, Random(seed))
                )
        settings = instance("recipe", as_recipe(recipe), Recipe)
        examples = {name: list(_examples(name, given, device)) for name, given in classes.items()}
        channels = max(len(image) for group in examples.values() for image, _ in group)
        for group in examples.values():
            group[:] = [(image.expand(channels, -1, -1), known) for image, known in group]
            if instance("invariant", invariant, bool):
                group[:] = [(_normalized(image, known), known) for image, known in group]
        # Likelihoods compare only on levels that all classes share.
        colors = [
            subsampled(torch.cat([i[:, k].T for i, k in group]), 2**14)
            for group in examples.values()
        ]
        pooled = torch.cat(colors).T[:, None]
        [(quantizer, _)] = quantize(pooled, pooled[0].isfinite(), settings.quantizer, "palette")
        random, models = Random(seed, pooled.device), []
        with progress_bar(progress, "learning", len(examples)) as bar:
            for name, group in examples.items():
                models.append(ClassModel.fit(name, group, quantizer, settings, random.fork()))
                bar.update()
        return cls(list(examples), quantizer, models, method, invariant)

    @plain_modes()
    def scores(
        self, batch: ImageLike | Sequence[ImageLike], *, method: str | None = None
    ) -> Tensor:
        """(B, classes), highest for the best; (classes,) for one (C, H, W) image.

        They are log-likelihoods per pixel or, for "energy", minus the distance in deviations.
        """
        if isinstance(unwrapped(batch), list | tuple):
            rows = [
                self.scores(x, method=method).view(-1, len(self.names)) for x in unwrapped(batch)
            ]
            return torch.cat([next(self.buffers()).new_zeros(0, len(self.names)), *rows])
        return self._scored(batch, method)

    def _scored(self, batch: Any, method: str | None) -> Tensor:
        images, known, is_single = self._prepared(batch)
        scores = self._scores(
            images, known, one_of("method", method or self.method, _FIELD_METHODS)
        )
        return scores[0] if is_single else scores

    @plain_modes()
    def predict(
        self,
        batch: ImageLike | Sequence[ImageLike],
        *,
        method: str | None = None,
        tolerance: float | None = None,
    ) -> list[Any]:
        """The name of each image's class; a list of one for one image.

        With a `tolerance`, such as 4, it is None for an image whose likelihood lies more
        deviations than that from those of its best class's own windows.
        """
        if isinstance(unwrapped(batch), list | tuple):
            return [name for x in unwrapped(batch) for name in self.judged(x, method, tolerance)[0]]
        return self.judged(batch, method, tolerance)[0]

    @plain_modes()
    def judged(
        self, batch: Any, method: str | None, tolerance: float | None
    ) -> tuple[list[Any], Tensor]:
        """The names, and the (B, classes) scores."""
        images, known, _ = self._prepared(batch)
        method = one_of("method", method or self.method, _FIELD_METHODS)
        tolerance = None if tolerance is None else real_number("tolerance", tolerance, 0)
        scores = self._scores(images, known, method)
        best = scores.argmax(1)
        names: list[Any] = [self.names[index] for index in best.tolist()]
        if tolerance is not None:
            is_done = method == "combined"
            likelihoods = scores if is_done else self._scores(images, known, "combined")
            mean, deviation = torch.stack([model.typical[:, 1] for model in self.models])[best].T
            # Smaller images vary more. Larger ones hardly less: light and weave drift across them.
            deviation = deviation * max(WINDOW / int(known.sum()) ** 0.5, 1)
            distances = (likelihoods.gather(1, best[:, None])[:, 0] - mean).abs()
            is_near = distances <= tolerance * deviation
            names = [name if near else None for name, near in zip(names, is_near, strict=True)]
        return names, scores

    @plain_modes()
    def segment(self, image: ImageLike, *, smoothness: float = 6.0) -> Tensor:
        """(C, H, W) -> (H, W) indices into `names`, or (B, H, W) for a batch.

        Labels follow a Potts field, solved by mean field, in which pixels within about
        `smoothness` of each other tend to agree; 0 labels each pixel alone.
        """
        smoothness = real_number("smoothness", smoothness, 0, 64)
        images, _, is_single = self._prepared(image)

        def labels(tile: Tensor) -> Tensor:
            evidence = self._maps(
                tile[None], "conditional" if self.method == "conditional" else "combined"
            )[0]
            if not smoothness:
                return evidence.argmax(0)
            # Bounded, so that one odd pixel cannot outvote its neighbors.
            evidence = (evidence - evidence.amax(0)).clamp(min=-_MOST_MARGIN) / _MOST_MARGIN
            chances = (8 * blurred(evidence, smoothness)).softmax(0)
            evidence = blurred(evidence, smoothness / 3)
            for _ in range(_MEAN_FIELD_STEPS):
                chances = (4 * evidence + 6 * blurred(chances, smoothness)).softmax(0)
            return chances.argmax(0)

        result = torch.stack([by_tiles(labels, one, _TILE, _MARGIN) for one in images])
        return result[0] if is_single else result

    def save(self, path: PathLike) -> None:
        write_object(self, path)

    @classmethod
    def load(cls, path: PathLike, *, device: str | torch.device = "cpu") -> "Classifier":
        return read_object(path, cls, device, upgraded)

    def __repr__(self) -> str:
        return f"Classifier({self.names}, method={self.method!r}, invariant={self.invariant})"

    def _prepared(self, batch: Any) -> tuple[Tensor, Tensor, bool]:
        """(B, C, H, W) images, the (H, W) mask of opaque pixels, and whether it was one image."""
        given, transparent = as_image_and_transparency(batch)
        known = torch.ones(given.shape[-2:], dtype=torch.bool)
        if transparent is not None:
            given, known = example_of(given, transparent)
        images = given.detach().reshape(-1, *given.shape[-3:])
        if min(images.shape[2:]) < PATCH_SIDE:
            found = "x".join(map(str, images.shape[2:]))
            raise InputError(f"image is {found}; give at least {PATCH_SIDE}x{PATCH_SIDE}.")
        if images.shape[1] < self.channels:
            log.warning("The image is gray, but the classes are told apart by their colors too.")
        images = images.expand(-1, max(images.shape[1], self.channels), -1, -1)
        images = with_channels(images, self.channels).to(self.quantizer.centers.device)
        known = known.to(images.device)
        return _normalized(images, known) if self.invariant else images, known, given.ndim == 3

    def _maps(self, images: Tensor, method: str) -> Tensor:
        """(B, classes, H, W) log-likelihoods."""
        states = self.quantizer.nearest(images)
        return torch.stack(
            [model.log_likelihoods(images, states, method) for model in self.models], 1
        )

    def _scores(self, images: Tensor, known: Tensor, method: str) -> Tensor:
        if method == "energy":
            states = self.quantizer.nearest(images).where(known, self.quantizer.levels)
            deviations = [
                (m.energies(states) - m.typical[0, 0]) / m.typical[1, 0] for m in self.models
            ]
            return -torch.stack(deviations, 1).abs()
        totals = images.new_zeros(len(images), len(self.models))
        for tile in split((slice(0, images.shape[2]), slice(0, images.shape[3])), _TILE):
            parts = images[..., *tile].split(max(_BATCH_PIXELS // known[tile].numel(), 1))
            sums = [(self._maps(part, method) * known[tile]).sum((2, 3)) for part in parts]
            totals += torch.cat(sums)
        return totals / known.sum()


class HistogramClassifier(Classifier):
    """Judges an image by its histograms as a whole, with one `model` for all classes."""

    def __init__(self, names: Sequence[str], model: Any) -> None:
        Stored.__init__(self)
        self.names = [instance("A class name", name, str) for name in names]
        methods = {kind: method for method, kind in _HISTOGRAM_MODELS.items()}
        if type(model) not in methods or model.classes != len(names):
            raise InputError("model does not fit the classes.")
        self.model, self.method, self.invariant = model, methods[type(model)], True

    @plain_modes()
    def judged(
        self, batch: Any, method: str | None, tolerance: float | None
    ) -> tuple[list[Any], Tensor]:
        one_of("method", method or self.method, [self.method])
        most = math.inf if tolerance is None else real_number("tolerance", tolerance, 0)
        given, transparent = as_image_and_transparency(batch)
        images = given.reshape(-1, *given.shape[-3:]).to(next(self.buffers()))
        found = [self.model(self.model.measured(*example_of(x, transparent))) for x in images]
        scores, deviations = (torch.stack(x) for x in zip(*found, strict=True))
        best = scores.argmax(1).tolist()
        return [
            self.names[b] if x[b] <= most else None for b, x in zip(best, deviations, strict=True)
        ], scores

    def _scored(self, batch: Any, method: str | None) -> Tensor:
        scores = self.judged(batch, method, None)[1]
        return scores if getattr(batch, "ndim", 0) == 4 else scores[0]

    def segment(self, image: ImageLike, *, smoothness: float = 6.0) -> Tensor:
        raise InputError(f"method {self.method!r} judges whole images; segment with 'combined'.")


def _examples(
    name: str, given: Any, device: str | torch.device | None
) -> Iterator[tuple[Tensor, Tensor]]:
    instance("A class name", name, str)
    count = 0
    try:
        # In a folder a broken file is skipped. One that the caller named is an error.
        listed = (
            given
            if is_several(given) and not (is_folder(given) or isinstance(given, Dataset))
            else [given]
        )
        for item in listed:
            for _, image, known in Examples(item, device=device):
                count += 1
                yield image, known
        if not count:
            raise InputError("it has no image; give at least one.")
    except InputError as error:
        raise InputError(f"The class {name!r}: {error}") from None
