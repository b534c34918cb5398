"""`texmgrf synthesize` makes more of a texture, from a photograph or a saved model."""

from pathlib import Path

from omegaconf import DictConfig

from texmgrf.cli.labels import synthesize as for_labels
from texmgrf.cli.results import require_no_input
from texmgrf.cli.syntheses import (
    SYNTHESIZE,
    SynthesisFiles,
    numbered,
    require_image_format,
    staged_syntheses,
)
from texmgrf.cli.values import (
    cutout_of,
    files_at,
    files_of,
    map_files,
    optional_text,
    paths_of,
    places_of,
    refuse_keys_of_labels,
    size_of,
    task_overrides,
    texture_of,
    texture_places,
    wraps_of,
)
from texmgrf.io.folders import ignoring
from texmgrf.io.materials import GUIDE, as_data
from texmgrf.labels.files.slices import PLANES
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import GuidedSynthesizer, LabelSynthesizer
from texmgrf.photo.variants import each_variant
from texmgrf.recipes.composing import GROUPS
from texmgrf.recipes.named import build_recipe, given_keys
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.saving import load
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path
from texmgrf.tasks.fitting import fit
from texmgrf.tasks.synthesis import DEFAULT_SIZE, as_size

_ONE_SOURCE = "Give either texture=FILE to learn from, or a saved model=FILE."


def run(config: DictConfig) -> None:
    """Learn or load a model, and write a synthesis of labels or of tones."""
    has_texture = any(config[key] is not None for key in ("texture", *PLANES))
    if config.model is None and not has_texture:
        raise InputError(_ONE_SOURCE)
    maker: TextureModel | PartRecipe
    if config.model is None:
        maker = build_recipe(config, task_overrides())
        makes_labels = maker.offers(LabelSynthesizer)
    else:
        maker = _load(config)
        makes_labels = maker.can(LabelSynthesizer)
    other_inputs = places_of(config.guide, config.marks, config.known, config.model)
    with ignoring(other_inputs), SYNTHESIZE.ignoring_results_in(texture_places(config)):
        if makes_labels:
            for_labels.run(config, maker)
        else:
            _run_for_tones(config, maker)


def _run_for_tones(config: DictConfig, maker: TextureModel | PartRecipe) -> None:
    """Write each variant of a synthesis, with the model's maps beside it."""
    refuse_keys_of_labels(config, ("known", "free", "report", *PLANES))
    if config.model is not None and config.texture is not None:
        raise InputError(_ONE_SOURCE)
    tileable = wraps_of(config.tileable)
    guide = None if config.guide is None else as_data(str(config.guide), "guide")
    if guide is not None and isinstance(maker, PartRecipe) and not maker.offers(GuidedSynthesizer):
        raise InputError(f"Recipe {maker.name!r} cannot follow a guide; use recipe=photo.")
    if config.size is not None:
        size = size_of(config.size)
    else:
        size = DEFAULT_SIZE if guide is None else as_size((guide.shape[1], guide.shape[2]))

    # The outputs are checked before the fit, and again once the model tells its maps and depths.
    named = as_path(str(config.output))
    outputs = numbered(named, config.count)
    sources = files_at(texture_places(config))
    inputs = [*sources, *files_of(config.model, config.guide, config.marks, config.exclude)]
    inputs += map_files(config.maps).values()
    for output in outputs:
        require_no_input(output, inputs)
    require_image_format(outputs[0], size, config.bits or 8)
    model = maker if isinstance(maker, TextureModel) else _learn(config, maker)
    marks = [] if guide is None else [GUIDE]  # without a guide, that map is like any other
    variants = [SynthesisFiles.of(model, output, config.bits, sources, marks) for output in outputs]
    for files in variants:
        files.check(size, inputs)

    paths = [path for files in variants for path in files.paths.values()]
    with staged_syntheses(config, named, paths, size, inputs) as results:
        made = each_variant(model, len(outputs), size, tileable, config.seed, guide, progress=True)
        for files, material in zip(variants, made, strict=True):
            files.write(material, results)


def _load(config: DictConfig) -> TextureModel:
    for key in ("maps", "marks", "exclude"):
        if config[key]:
            raise InputError(f"{key} can only go with texture=FILE; a saved model has its own.")
    given_keys(task_overrides()).announce(
        " ".join([*GROUPS, "cutout"]), "has no effect on a saved model"
    )
    return require_model(load(str(config.model), device=config.device))


def _learn(config: DictConfig, recipe: PartRecipe) -> TextureModel:
    maps: dict[str, Path] = map_files(config.maps)
    marks = optional_text(config.marks)
    if marks is not None:
        if config.guide is None or GUIDE in maps:
            raise InputError("marks needs guide=FILE in the same colors, and no map named guide.")
        maps[GUIDE] = as_path(marks)
    return fit(
        texture_of(config.texture),
        recipe,
        paths_of(config.exclude) if config.exclude else None,
        config.seed,
        device=config.device,
        progress=True,
        maps=maps,
        cutout=cutout_of(config.cutout),
    )
