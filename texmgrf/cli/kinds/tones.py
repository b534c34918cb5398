"""Textures of tones: an image with any maps, which is scored by its patches."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import ClassVar, NamedTuple

from torch import Tensor

from texmgrf.cli.kinds.base import Kind, TextureSettings
from texmgrf.cli.kinds.tone_files import SynthesisFiles, require_image_format
from texmgrf.cli.results import Results
from texmgrf.cli.settings import announce_idle, picture_size
from texmgrf.io.examples import ExampleImage, Examples
from texmgrf.io.folders import files_in
from texmgrf.io.materials import GUIDE, Material, as_data, as_maps
from texmgrf.io.reading import read_picture
from texmgrf.labels.files.gslib import is_gslib
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.parts.capabilities import GuidedSynthesizer, MapSynthesizer, Stage, Synthesizer
from texmgrf.photo.variants import each_variant
from texmgrf.report.assessment import Reference, ToneAssessment
from texmgrf.report.page import SHOWN_SIDE
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log
from texmgrf.tasks.fitting import examples_for, learn
from texmgrf.tasks.synthesis import DEFAULT_SIZE, as_size, synthesis_stages

_OF_LABELS = "needs a segmented image and recipe=labels, or a model of one; or omit the key."
_KEYS_OF_LABELS = (
    *("xy", "xz", "yz", "scan", "known", "free", "fractions", "soft", "coarse", "grays"),
    *("voxel_size", "unit", "origin", "report"),
)


class ToneSynthesis(NamedTuple):
    """An "image" with its maps, and the picture after each stage that a report is to show."""

    material: Material
    stages: list[Stage]


class Tones(Kind[ToneSynthesis]):
    """The kind of every recipe but that of labels."""

    foreign_keys: ClassVar = dict.fromkeys(_KEYS_OF_LABELS, _OF_LABELS)

    def __init__(self, settings: TextureSettings, saved: TextureModel | None) -> None:
        super().__init__(settings, saved)
        Wraps.of(settings.tileable)  # refuses the axes of a volume
        self._guide = None if settings.guide is None else as_data(settings.guide, "guide")
        if settings.guide and saved is None and not settings.recipe.offers(GuidedSynthesizer):
            name = settings.recipe.name
            raise InputError(f"Recipe {name!r} cannot follow a guide; use recipe=photo.")
        if settings.marks and (settings.guide is None or GUIDE in settings.maps):
            raise InputError("marks needs guide=FILE in the same colors, and no map named guide.")
        self._size = _size(settings, self._guide)
        places = settings.texture.places() if settings.texture else []
        self._first_file = next(iter(files_in(places[0]).values())) if places else None
        if places and is_gslib(places[0]):
            raise InputError(f"{places[0]} is a GSLIB grid; add recipe=labels.")
        self._maps: Mapping[str, Path | Tensor] = settings.maps
        if settings.marks:
            self._maps = {**settings.maps, GUIDE: settings.marks}

        self._reference: Reference | None = None
        if saved is None:
            images = settings.sources[0].images()
            self._examples = examples_for(
                settings.recipe, images, settings.exclude, settings.device, settings.cutout
            )
            if settings.holdout is not None and settings.recipe.offers(Synthesizer):
                self._reference = self._hold_out(settings.holdout)

    def _hold_out(self, share: float) -> Reference:
        """Choose the image to score against. Of a single one, the last rows are not learned."""
        examples = self._examples
        # Of several images, the first stands for all. If none can be read, `windows` says why.
        name, image, known, opacity = next(iter(examples), None) or examples.windows()[0]
        if examples.is_single:
            log.info("Texture: %s, %dx%d.", self.title, *known.shape)
        reference = Reference.holding_out(image, known, share if examples.is_single else 0)
        if reference.is_held_out:
            rows = reference.training_rows
            opacity = None if opacity is None else opacity[:, :rows]
            top = ExampleImage(name, image[:, :rows], known[:rows], opacity)
            self._examples = Examples(top, cutout=examples.cutout)
            file = self._first_file and read_picture(self._first_file, page=0)
            self._examples.note_storage(0, file, ~known)
            self._maps = {key: x[:, :rows] for key, x in as_maps(self._maps, image, known).items()}
        elif share:
            announce_idle(["holdout"], "as no rows can be held out")
        return reference

    def learn(self, history: History) -> TextureModel:
        recipe = self.settings.recipe
        seed = self.settings.seed
        return learn(self._examples, recipe, seed, history, True, self._maps, advises=True)

    def files(self, output: Path, model: TextureModel | None) -> list[Path]:
        if model is None:
            require_image_format(output, self._size, self.settings.bits or 8)
            return [output]
        files = self._planned(output, model)
        files.check(self._size)
        return list(files.paths.values())

    def _planned(self, output: Path, model: TextureModel) -> SynthesisFiles:
        unwanted = [] if self._guide is None else [GUIDE]  # without a guide, it is a map like any
        return SynthesisFiles.of(model, output, self.settings.bits, self._first_file, unwanted)

    def syntheses(self, model: TextureModel, count: int) -> Iterator[ToneSynthesis]:
        tileable = self.settings.tileable
        seed = self.settings.seed
        if self._reference is not None and not model.can(MapSynthesizer):
            stages = synthesis_stages(model, self._size, tileable, seed, SHOWN_SIDE)
            yield ToneSynthesis({"image": stages[-1].image}, stages)
            return
        for material in each_variant(model, count, self._size, tileable, seed, self._guide, True):
            yield ToneSynthesis(material, [Stage("The synthesis", material["image"])])

    def write(
        self, synthesis: ToneSynthesis, model: TextureModel, output: Path, results: Results
    ) -> None:
        self._planned(output, model).write(synthesis.material, results)

    def assess(self, synthesis: ToneSynthesis, model: TextureModel) -> ToneAssessment:
        assert self._reference is not None
        joins = self.settings.tileable is True
        return ToneAssessment(self._reference, synthesis.stages, model, joins, self.settings.seed)


def _size(settings: TextureSettings, guide: Tensor | None) -> Size:
    if settings.size is not None:
        return as_size(picture_size(settings.size))
    return DEFAULT_SIZE if guide is None else as_size((guide.shape[1], guide.shape[2]))
