"""Making more of a texture."""

import torch
from torch import Tensor

from texmgrf.model import TextureModel, require_model
from texmgrf.sampling.coloring import Size
from texmgrf.support import limits
from texmgrf.support.errors import instance, pair, pixel_count
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import progress_bar
from texmgrf.support.randomness import Random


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
    part = model.able_to("synthesize", "synthesize")
    with progress_bar(progress, "synthesizing", 1) as bar:
        return part.synthesize(model, size, tileable, random, bar).contiguous()
