"""Making more of a texture."""

import torch
from torch import Tensor

from texmgrf import limits
from texmgrf.errors import instance, pair, pixel_count
from texmgrf.model import Layer, Synthesis, TextureModel
from texmgrf.modes import plain_modes
from texmgrf.nonparametric.synthesis import resample
from texmgrf.progress import progress_bar
from texmgrf.randomness import Random
from texmgrf.sampling.coloring import Size
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.starts import grow
from texmgrf.tasks.checks import require_model
from texmgrf.tasks.coarse_to_fine import coarse_to_fine, stage_count
from texmgrf.tasks.posterior import chains_near

_MOST_MARGIN = 65
_SLACK = 0.15  # the variance of the pull toward spot noise, as a share of the texture's
_LEAST_SIDE = 96  # below it, histograms are too noisy to steer by


def as_size(size: Size) -> Size:
    size = pair("size", size, "(height, width)", 1, limits.SYNTHESIS_SIDE)
    pixel_count("size", *size, limits.SYNTHESIS_PIXELS)
    return size


@torch.inference_mode(False)  # the refinement needs gradients
@plain_modes()
def synthesize(
    model: TextureModel,
    size: Size = (256, 256),
    tileable: bool = False,
    seed: int = 0,
    *,
    progress: bool = False,
) -> Tensor:
    """A new (C, H, W) image of the texture. A `tileable` one continues across opposite edges."""
    require_model(model)
    size = as_size(size)
    instance("tileable", tileable, bool)
    random = Random(seed, model.device)
    if model.exemplar is not None:
        canvas = size if tileable else (max(size[0], _LEAST_SIDE), max(size[1], _LEAST_SIDE))
        blank = torch.zeros(model.channels, *canvas, device=model.device)
        made = resample(model.exemplar, blank, blank[0] == 0, tileable, random)
        return made[:, : size[0], : size[1]].contiguous()
    assert model.synthesis is not None
    if model.pyramid is not None:
        with progress_bar(progress, "synthesizing", stage_count(model.pyramid)) as bar:
            return coarse_to_fine(model, model.pyramid, size, tileable, random, bar.update)
    settings = model.synthesis
    periodic, canvas = tileable or settings.periodic, size
    if not periodic:
        # Pixels near a free border are in fewer cliques, and look different.
        margins = [feature.margins for layer in model.layers for feature in layer.field.features]
        margin = min(max(max(sum(m[:2]), sum(m[2:])) for m in margins), _MOST_MARGIN)
        canvas = max(size[0] + 2 * margin, _LEAST_SIDE), max(size[1] + 2 * margin, _LEAST_SIDE)
    with progress_bar(progress, "synthesizing", len(model.layers)) as bar:
        parts = []
        for layer in model.layers:
            state = _sample(layer, model, settings, canvas, periodic, random)
            parts.append(layer.quantizer.decode(state))
            bar.update()
    top, left = (canvas[0] - size[0]) // 2, (canvas[1] - size[1]) // 2
    return model._combined(parts)[:, top : top + size[0], left : left + size[1]].contiguous()


def _sample(
    layer: Layer,
    model: TextureModel,
    settings: Synthesis,
    size: Size,
    periodic: bool,
    random: Random,
) -> Tensor:
    """(H, W) levels, by CSA."""
    features, potentials = layer.field.features, layer.field._flat_potentials()
    if settings.start == "spot_noise":
        noise = model.mean[:, None, None] + model.gaussian.noise(1, size, random)
        variance = _SLACK * model.gaussian.variance_along(layer.quantizer.axis)
        chains = chains_near(layer, noise, variance, None, random, periodic)
    else:
        state = random.integers(layer.field.levels, 1, *size)
        if layer.piece is not None:
            goal = layer.targets, settings.annealing
            state, potentials = grow(layer.piece, size, features, potentials, *goal, random)
        chains = start_chains(features, state, random.seed(), periodic)
    settings.annealing.run(chains, Histograms(features), potentials, lambda _: layer.targets)
    return chains.state[0]
