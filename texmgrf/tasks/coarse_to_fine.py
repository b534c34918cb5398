"""Synthesis octave by octave, on a torus: layout, textons, fields, and last the refinement."""

from collections.abc import Callable

from torch import Tensor

from texmgrf.images.resampling import enlarged_around, halved, octave_size
from texmgrf.model import Layer, Pyramid, TextureModel
from texmgrf.randomness import Random
from texmgrf.sampling.coloring import Size
from texmgrf.sampling.histograms import Histograms
from texmgrf.tasks.posterior import chains_near

_MARGIN, _LEAST_CANVAS, _MOST_SLACK = 16, 160, 48
_LEAST_OCTAVE_SIDE = 16
_LATTICE_NOISE, _LATTICE_SLACK = 0.3, 0.04


def stage_count(pyramid: Pyramid) -> int:
    return 4 * (len(pyramid.layers) + 1) + pyramid.refinement_steps


def coarse_to_fine(
    model: TextureModel,
    pyramid: Pyramid,
    size: Size,
    tileable: bool,
    random: Random,
    advance: Callable[..., object],
) -> Tensor:
    canvas = size if tileable else _canvas(pyramid, size)
    layers = [model.layers[0], *pyramid.layers]
    while len(layers) > 1 and min(octave_size(canvas, len(layers) - 1)) < _LEAST_OCTAVE_SIDE:
        layers.pop()
    layouts = [_layout(model, pyramid, canvas, random)]
    for _ in layers[1:]:
        layouts.append(halved(layouts[-1], periodic=True))
    image = layouts[-1]
    # A lattice is bent to close around the torus, and a freer field would break it to unbend it.
    slack = pyramid.field_slack * (1 if pyramid.tessellation is None else _LATTICE_SLACK)
    for octave, layer in reversed(list(enumerate(layers))):
        if octave + 1 < len(layers):
            # The layout supplies this octave's detail, which keeps a fine lattice in phase.
            change = enlarged_around(image - layouts[octave + 1], octave_size(canvas, octave))
            image = layouts[octave] + change
        if slack:
            image = _sampled_near(image, layer, model, slack, random)
        if octave < len(pyramid.textons):
            image = pyramid.textons[octave].arrange(image, pyramid.texton_steps, random)
        advance(4)
    if pyramid.refinement is not None:
        leeway = float(model.gaussian.variances.sum())
        if pyramid.tessellation and pyramid.textons and pyramid.texton_steps:
            leeway = max(pyramid.textons[0].residual_variance, 3e-4 * leeway)
        steps = pyramid.refinement_steps
        image = pyramid.refinement(image, model.gaussian, leeway, steps, random, advance)
    return image[0, :, : size[0], : size[1]].contiguous()


def _canvas(pyramid: Pyramid, size: Size) -> Size:
    """A torus somewhat larger than the result, and one that the lattice fits, if there is one."""
    height, width = (max(-(-(side + _MARGIN) // 8) * 8, _LEAST_CANVAS) for side in size)
    if pyramid.tessellation is None:
        return height, width
    slack = range(0, _MOST_SLACK + 1, 4)
    options = [(height + more_y, width + more_x) for more_y in slack for more_x in slack]
    return min(options, key=pyramid.tessellation.strain)


def _layout(model: TextureModel, pyramid: Pyramid, size: Size, random: Random) -> Tensor:
    """(1, C, H, W): spot noise, over the lattice's mean cell if there is one."""
    image = model.gaussian.noise(1, size, random)
    if pyramid.tessellation is not None:
        lattice = pyramid.tessellation.render(size, random.uniform(2))
        # The noise makes cells differ, which in an exact pattern would only bend its edges.
        unexplained = 1 - float(
            lattice.var((2, 3), correction=0).sum() / model.gaussian.variances.sum()
        )
        image = min(_LATTICE_NOISE, max(2 * unexplained, 0)) * image + lattice
    return model.mean[:, None, None] + image


def _sampled_near(
    image: Tensor, layer: Layer, model: TextureModel, slack: float, random: Random
) -> Tensor:
    """CSA of the octave's field, drawn toward the image with `slack` of the texture's variance."""
    assert model.synthesis is not None
    quantizer, features = layer.quantizer, layer.field.features
    variance = slack * float(model.gaussian.variances.sum())
    chains = chains_near(layer, image, variance, None, random, periodic=True)
    potentials, _ = model.synthesis.annealing.run(
        chains, Histograms(features), layer.field._flat_potentials(), lambda _: layer.targets
    )
    return quantizer.expected(chains.marginals(potentials, 2))
