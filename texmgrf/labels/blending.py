"""A model of labels that lies between others.

Models have different features and octaves, so they meet in images. Each makes one at the blend's
fractions, which is stretched until its label changes as often as the blend's is to. A field is
nested on all of these, and aims at the geometric mean of their histograms. A patchwork of the
materials would meet their arithmetic mean, but not that one.
"""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.labels.fields import LabelFields, legend_of
from texmgrf.labels.files.counting import listed
from texmgrf.labels.layer import LabelLayer, Placed
from texmgrf.labels.learning import learned_layer
from texmgrf.labels.legend import Legend
from texmgrf.labels.octaves import enlarged
from texmgrf.labels.orders import Order
from texmgrf.labels.recipe import LabelRecipe
from texmgrf.labels.sampling import sampled
from texmgrf.labels.slices import OctaveSlices, octaves_of
from texmgrf.labels.tilting import between
from texmgrf.learning.history import Lesson
from texmgrf.learning.nesting import Nested, Nesting, nest
from texmgrf.model import TextureModel
from texmgrf.recipes.named import as_recipe
from texmgrf.support.errors import InputError, instance, real_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import Bar, log, notices, progress_bar
from texmgrf.support.randomness import Random

_SIDE = 256  # that the images are to have once they are stretched
_LEAST_SAMPLED_SIDE = 128
_MOST_SAMPLED_SIDE = 512
_MOST_STRETCH = 8.0
_SUM_TOLERANCE = 0.011
_TINY = 1e-9


@plain_modes()
def blend(
    models: Sequence[TextureModel],
    weights: Sequence[float] | None = None,
    seed: int = 0,
    *,
    progress: bool = False,
) -> TextureModel:
    """Make the model of a material that is everywhere between two or more others.

    Its fractions, and the rate at which its label changes along each axis, are the weighted means
    of theirs. It has three planes if any of them has.

    Args:
        models: Models of the recipe "labels", which all have the same labels.
        weights: The share of each. They sum to 1, and by default are equal.
        seed: Fixes the random draws.
        progress: Whether to print a progress bar and notices.

    Returns:
        A model like any other, on the device of the first, and with its colors.

    Raises:
        InputError: If the models differ in their labels, or the weights do not sum to 1.

    Example:
        >>> import texmgrf
        >>> gravel = texmgrf.load_texture("gravel")[0, :48, :48]
        >>> brief = texmgrf.load_recipe("labels", "recipe.steps=2", "recipe.synthesis_steps=4")
        >>> models = [texmgrf.fit(gravel > level, brief) for level in (0.4, 0.6)]
        >>> texmgrf.blend(models, [0.75, 0.25]).recipe
        'labels'
    """
    with notices(progress):
        legend = _common_legend(models)
    shares = _checked_weights(weights, len(models))
    random = Random(seed, models[0].device)
    used = [copy.deepcopy(x).to(random.device) for x, w in zip(models, shares, strict=True) if w]
    if len(used) == 1:
        return used[0]
    materials = [model.require(LabelFields) for model in used]
    shares = shares[shares > 0].to(random.device)
    fractions = shares @ torch.stack([material.fractions for material in materials])
    planes = 3 if any(material.xz for material in materials) else 1

    with progress_bar(progress, "blending", planes * (len(materials) + 1)) as bar:
        images = [
            _alike_images(materials, shares, fractions, plane, planes > 1, random, bar)
            for plane in range(planes)
        ]
        octaves = octaves_of(images, fractions, 0)
        nesting = instance("recipe", as_recipe("labels"), LabelRecipe).nesting
        layers: list[list[LabelLayer]] = [[], [], []]
        for octave, pooled in enumerate(octaves):
            for own_layers, slices, own_images in zip(layers, pooled, images, strict=False):
                each = [OctaveSlices([image], fractions, octave) for image in own_images]
                layer = _layer_between(slices, each, shares, legend, nesting, planes == 1, random)
                own_layers.append(layer)
                bar.update(1 / len(octaves))

    xy, xz, yz = layers
    fields = LabelFields(xy, xz, yz, materials[0].annealing, octaves[0][0].anisotropy, fractions)
    first = models[0]
    mean_color = fractions @ legend.centers
    return TextureModel(first.recipe, mean_color, [fields], first.palette, first.bits)


def _common_legend(models: Sequence[TextureModel]) -> Legend:
    if not isinstance(models, Sequence) or len(models) < 2:
        raise InputError("models is no list of two or more; give blend([first, second]).")
    first, *others = (legend_of(model, "blend") for model in models)
    for index, other in enumerate(others, 1):
        if other.own_samples().tolist() != first.own_samples().tolist():
            raise InputError(
                f"The models' labels differ: the first has {listed(first.own_samples())}, but "
                f"models[{index}] has {listed(other.own_samples())}. Give each phase the same "
                "label in all sources, and fit them again."
            )
    legend = copy.deepcopy(first)
    if any((x.voxel_size, x.unit) != (first.voxel_size, first.unit) for x in others):
        log.warning("The models' voxel sizes differ. None is rescaled, so the blend states none.")
        legend.voxel_size, legend.unit = None, ""
    return legend


def _checked_weights(weights: Sequence[float] | None, count: int) -> Tensor:
    if weights is None:
        weights = [1 / count] * count
    if not hasattr(weights, "__len__") or len(weights) != count:
        raise InputError(f"weights is {weights!r}; give one for each of the {count} models.")
    values = [real_number(f"weights[{index}]", x, 0, 1) for index, x in enumerate(weights)]
    if abs(sum(values) - 1) > _SUM_TOLERANCE:
        raise InputError(f"The weights sum to {sum(values):.3g}; make them sum to 1.")
    return torch.tensor(values, dtype=torch.float32, device="cpu") / sum(values)


def _alike_images(
    materials: Sequence[LabelFields],
    shares: Tensor,
    fractions: Tensor,
    plane: int,
    is_for_a_volume: bool,
    random: Random,
    bar: Bar,
) -> list[Tensor]:
    """A slice of each material on one plane, with the blend's fractions and rates of change."""
    all_layers = [(x.xy, x.xz, x.yz)[plane] or x.xy for x in materials]
    own_rates = shares.new_tensor([sum(layers[0].borders) + _TINY for layers in all_layers])
    sides = (_SIDE * (shares @ own_rates) / own_rates).round().long()
    sides = sides.clamp(_LEAST_SAMPLED_SIDE, _MOST_SAMPLED_SIDE)
    images = []
    for material, layers, side in zip(materials, all_layers, sides.tolist(), strict=True):
        is_mirrored = is_for_a_volume and not material.xz
        octaves = [[Placed.of(layer, "xy", is_mirrored)] for layer in layers]
        order = Order((side, side), (side, side), fractions)
        images.append(sampled(octaves, order, material.annealing, random, bar))

    rates = torch.stack([_rates_of_change(image) for image in images])
    own_rates_by_axis = own_rates[:, None] * rates / rates.mean(1, keepdim=True)
    stretches = (rates / (shares @ own_rates_by_axis)).clamp(1 / _MOST_STRETCH, _MOST_STRETCH)
    sizes = (sides[:, None] * stretches).round().long().tolist()
    return [enlarged(x, len(fractions), size) for x, size in zip(images, sizes, strict=True)]


def _rates_of_change(image: Tensor) -> Tensor:
    """How often the label of an image that wraps around changes, down and across."""
    rates = [(image != image.roll(1, axis)).float().mean() for axis in (0, 1)]
    return torch.stack(rates) + _TINY


def _layer_between(
    pooled: OctaveSlices,
    each: Sequence[OctaveSlices],
    shares: Tensor,
    legend: Legend,
    nesting: Nesting,
    is_isotropic: bool,
    random: Random,
) -> LabelLayer:
    """Nest a field on the `pooled` images, and aim it between the histograms of `each`."""
    layer = learned_layer(pooled, legend, nesting, random, _last_round, is_isotropic)
    features = layer.field.features

    def targets(mirrored: bool) -> Tensor:
        return between(features, [own.frequencies(features, mirrored) for own in each], shares)

    mirrored_targets = targets(mirrored=True) if is_isotropic else None
    return LabelLayer(
        legend, layer.field, targets(False), layer.borders, mirrored_targets, layer.variances
    )


def _last_round(lesson: Lesson, random: Random) -> Nested:
    *_, last = nest(lesson.data, lesson.nesting, random)
    return last
