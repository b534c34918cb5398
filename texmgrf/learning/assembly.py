"""Learning every part of a model that a recipe asks for."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from texmgrf.errors import InputError
from texmgrf.field import MGRF
from texmgrf.images.color import quantize
from texmgrf.images.lighting import evenly_lit
from texmgrf.images.quantizers import Quantizer
from texmgrf.images.reading import is_flat
from texmgrf.images.resampling import pyramid
from texmgrf.learning.data import MOST_PIXELS, TrainingLevels, pieces_of
from texmgrf.learning.evidence import Observations
from texmgrf.learning.history import History
from texmgrf.learning.multiscale import Multiscale
from texmgrf.learning.nesting import Nested, nest
from texmgrf.learning.recipe import Recipe
from texmgrf.model import Layer, Pyramid, TextureModel
from texmgrf.progress import log, progress_bar
from texmgrf.randomness import Random
from texmgrf.statistics.gaussian import GaussianField
from texmgrf.statistics.inspection import Inspection
from texmgrf.statistics.patches import PatchMixture, sample_patches
from texmgrf.statistics.refinement import Refinement
from texmgrf.statistics.tessellation import Tessellation
from texmgrf.statistics.textons import Textons

_SEED_SIDE = 48
_PATCH_SIDES, _PATCHES = {1: 8, 3: 5}, 60_000
_LATTICE_SIDE = 640  # the lattice is sought at the first octave that is no larger


def assemble(
    image: Tensor, known: Tensor, recipe: Recipe, random: Random, history: History, progress: bool
) -> TextureModel:
    """The model of a (C, H, W) image with (H, W) usable pixels."""
    multiscale = recipe.multiscale
    if multiscale and multiscale.even_lighting:
        image = evenly_lit(image, known)
    octaves = pyramid(image, known, multiscale.octaves(known) if multiscale else 1)
    # A very fine texture, such as a one-pixel checkerboard, leaves nothing at coarser octaves.
    while len(octaves) > 1 and any(not usable.any() or is_flat(i, usable) for i, usable in octaves):
        octaves.pop()
    parts = [part for o in octaves for part in quantize(*o, recipe.quantizer, recipe.color)]
    rounds = len(parts) * (1 + sum(selector.rounds for selector in recipe.selectors))
    with progress_bar(progress, "learning", rounds + 1) as bar:
        if known.numel() > MOST_PIXELS:
            log.info(
                "The image is %dx%d: learning from a random %.1f%% of it, in windows.",
                *known.shape,
                100 * MOST_PIXELS / known.numel(),
            )
        layers = [
            _learn_layer(index, *part, recipe, random.fork(), history, bar)
            for index, part in enumerate(parts)
        ]
        pieces = [pieces_of(*octave, random) for octave in octaves]
        gaussian, patches, coarse = GaussianField.fit(*pieces[0]), None, None
        if recipe.patch_components:
            side = _PATCH_SIDES[len(image)]
            if len(seen := sample_patches(*pieces[0], side, _PATCHES, random)) > side**2:
                patches = PatchMixture.of(seen, side, recipe.patch_components, random)
        inspection = Inspection.fit(*pieces[0], random) if recipe.inspection else None
        if multiscale:
            coarse = _pyramid(multiscale, layers[1:], octaves, pieces, gaussian, random)
            layers = layers[:1]
    mean = image[:, known].mean(1)
    return TextureModel(
        recipe.name, mean, layers, recipe.synthesis, gaussian, patches, coarse, inspection
    )


def _pyramid(
    settings: Multiscale,
    layers: Sequence[Layer],
    octaves: Sequence[tuple[Tensor, Tensor]],
    pieces: Sequence[tuple[Tensor, Tensor]],
    gaussian: GaussianField,
    random: Random,
) -> Pyramid:
    textons, lattice, refinement = [], None, None
    for octave in pieces if settings.textons else ():
        if (fitted := Textons.fit(*octave, settings.textons, random)) is None:
            break
        textons.append(fitted)
    if settings.tessellation:
        index = min(sum(known.numel() > _LATTICE_SIDE**2 for _, known in octaves), len(octaves) - 1)
        image, known = (x[..., : 2 * _LATTICE_SIDE, : 2 * _LATTICE_SIDE] for x in octaves[index])
        lattice = Tessellation.find(image, known, scale=2**index)
    if settings.refinement_steps:
        # A lattice fixes the large structure; second layers that would move it only add ripples.
        coarser = 0 if lattice else settings.second_filters
        second_filters = [settings.second_filters, *[coarser] * (len(pieces) - 1)]
        refinement = Refinement.fit(pieces, gaussian, settings.filters, second_filters, random)
    steps = settings.texton_steps, settings.field_slack, settings.refinement_steps
    return Pyramid(layers, textons, lattice, refinement, *steps)


def _learn_layer(
    index: int,
    quantizer: Quantizer,
    state: Tensor,
    recipe: Recipe,
    random: Random,
    history: History,
    bar: Any,
) -> Layer:
    data = TrainingLevels.of(state, quantizer.levels, random)
    for nested in nest(data, recipe, random.fork(), history.latest(index)):
        history.record(index, nested)
        bar.set_postfix_str(f"{len(nested.field.features)} features", refresh=False)
        bar.update()
    last, side = _last_round(history.latest(index)), min(_SEED_SIDE, *state.shape)
    piece = data.crops(1, side, random)[0] if recipe.synthesis_start == "seed" else None
    return Layer(quantizer, _calibrated(last.field, data, recipe, random), last.targets, piece)


def learn_field(data: TrainingLevels, recipe: Recipe, random: Random) -> MGRF:
    """The recipe's field alone, on levels that the caller chose."""
    rounds = [None, *nest(data, recipe, random.fork())]
    return _calibrated(_last_round(rounds[-1]).field, data, recipe, random)


def _last_round(last: Nested | None) -> Nested:
    if last is None:
        raise InputError("No feature of the recipe fits the image; give a larger image.")
    return last


def _calibrated(field: MGRF, data: TrainingLevels, recipe: Recipe, random: Random) -> MGRF:
    if recipe.calibration is None:
        return field
    potentials = recipe.calibration(field, Observations(data, recipe.objective), random)
    return MGRF(field.features, potentials=potentials.split(field.sizes))
