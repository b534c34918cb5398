"""Making more of a texture."""

import torch
from torch import Tensor

from texmgrf import limits
from texmgrf.errors import instance, pair, pixel_count
from texmgrf.model import Layer, Synthesis, TextureModel
from texmgrf.progress import progress_bar
from texmgrf.randomness import Random
from texmgrf.sampling.coloring import Size
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.starts import grow
from texmgrf.tasks.coarse_to_fine import coarse_to_fine, stage_count

_MOST_MARGIN = 65
_LEAST_SIDE = 96  # below it, histograms are too noisy to steer by


def as_size(size: Size) -> Size:
    size = pair("size", size, "(height, width)", 1, limits.SYNTHESIS_SIDE)
    pixel_count("size", *size, limits.SYNTHESIS_PIXELS)
    return size


@torch.no_grad()
def synthesize(
    model: TextureModel,
    size: Size = (256, 256),
    tileable: bool = False,
    seed: int = 0,
    *,
    progress: bool = False,
) -> Tensor:
    """A new (C, H, W) image of the texture. A `tileable` one continues across opposite edges."""
    instance("model", model, TextureModel)
    size = as_size(size)
    instance("tileable", tileable, bool)
    random = Random(seed, model.device)
    if model.pyramid is not None:
        with progress_bar(progress, "synthesizing", stage_count(model.pyramid)) as bar:
            return coarse_to_fine(model, model.pyramid, size, tileable, random, bar.update)
    periodic = tileable or model.synthesis.periodic
    with progress_bar(progress, "synthesizing", len(model.layers)) as bar:
        parts = []
        for layer in model.layers:
            parts.append(_sample(layer, model.synthesis, size, periodic, random))
            bar.update()
    return model._combined(parts)


def _sample(
    layer: Layer, settings: Synthesis, size: Size, periodic: bool, random: Random
) -> Tensor:
    features, potentials = layer.field.features, layer.field._flat_potentials()
    canvas = size
    if not periodic:
        # Pixels near a free border are in fewer cliques, and look different.
        reach = max(max(sum(f.margins[:2]), sum(f.margins[2:])) for f in features)
        margin = min(reach, _MOST_MARGIN)
        canvas = max(size[0] + 2 * margin, _LEAST_SIDE), max(size[1] + 2 * margin, _LEAST_SIDE)
    if layer.piece is None:
        state = random.integers(layer.field.levels, 1, *canvas)
    else:
        state, potentials = grow(
            layer.piece, canvas, features, potentials, layer.targets, settings.annealing, random
        )
    chains = start_chains(features, state, random.seed(), periodic)
    settings.annealing.run(chains, Histograms(features), potentials, lambda _: layer.targets)
    top, left = (canvas[0] - size[0]) // 2, (canvas[1] - size[1]) // 2
    return layer.quantizer.decode(chains.state[0, top : top + size[0], left : left + size[1]])
