"""Making a model of a field that the user built or trained."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from texmgrf.field import MGRF
from texmgrf.io.convert import ImageLike
from texmgrf.io.examples import Examples
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.ops.patches import require_texture
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layer import Layer
from texmgrf.parts.mgrf.synthesis import Synthesis
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.recipes.recipe import PartList, PartRecipe
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.codes import probe_bins
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.steps import Ratio
from texmgrf.support.errors import InputError, instance, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.tasks.fitting import joined, learn

_OTHER_PARTS: PartList = {  # as in `restoration`
    "gaussian": True,
    "mixture": True,
    "patch_denoiser": True,
    "surface": {"from_pieces": True},
}
_MOST_SWEEPS = 1000  # that one step of annealing takes
_MOST_STRAY = 0.5  # beyond 0 and 1; noise may take an example so far, and more is another scale


@plain_modes()
def from_field(
    field: MGRF,
    example: ImageLike | Sequence[ImageLike] | Dataset,
    *,
    exclude: ImageLike | Sequence[ImageLike | None] | None = None,
    seed: int = 0,
    sweeps: int = 200,
    steer: bool = False,
) -> TextureModel:
    """Make a model of your own field, which every task takes and `save` writes.

    The level q stands for the gray q / (Q - 1). The model has a copy of the field, with the same
    potentials, and with trainable kernels fixed at their present values.

    `synthesize` samples that field, and `TexturePrior` is its energy. `inpaint` and `denoise`
    blend it with a Gaussian field and patch mixtures of the example; `start="noise"` and
    `patch_weight=0` leave the work to the field alone. `detect_defects` uses only the example,
    which for that must be about 64x64 or more.

    Args:
        field: The field. The model lies on its device.
        example: A gray (1, H, W) image of the texture in [0, 1], or several, as for `fit`. An
            integer tensor or array of only 0..Q-1 is read as (B, H, W) levels, as `gibbs` gives.
        exclude: An (H, W) mask of the example's pixels to ignore, as for `fit`.
        seed: Fixes the random draws with which the other parts are fitted.
        sweeps: The Gibbs sweeps of a synthesis, from 1 to 1000. It starts from noise.
        steer: Whether a synthesis keeps adjusting a copy of the potentials, so that the picture
            gets the example's histograms. That helps a field whose own samples drift from the
            texture, but the picture then says little about the potentials.

    Returns:
        The model, whose `recipe` is "from_field".

    Raises:
        InputError: If the example is in color, is on another scale, or is smaller than a clique.

    Example:
        >>> import torch
        >>> import texmgrf
        >>> from texmgrf.features import GrayLevelDifference
        >>> pairs = [GrayLevelDifference(2, offset) for offset in [(0, 1), (1, 0)]]
        >>> ising = texmgrf.MGRF(pairs, potentials=[torch.tensor([0.7, 0.0, 0.7])] * 2)
        >>> state = texmgrf.gibbs(ising, torch.zeros(1, 32, 32, dtype=torch.long), sweeps=50)
        >>> model = texmgrf.from_field(ising, state)
        >>> texmgrf.synthesize(model, (64, 64)).unique().tolist()
        [0.0, 1.0]
    """
    field = _frozen_copy(instance("field", field, MGRF))
    synthesis = _synthesis(sweeps, steer)
    device = field.potentials[0].device
    sources = Examples(_as_images(example, field.levels), exclude, device)
    image, known = joined(sources.windows())
    require_texture(image, known)
    _require_grays(image, known)

    quantizer = Quantizer(torch.linspace(0, 1, field.levels, device=device)[:, None])
    layer = Layer(quantizer, field, _targets(field, quantizer.encode(image), known))
    recipe = PartRecipe(name="from_field", parts=_OTHER_PARTS)
    others = learn(sources, recipe, seed, History(None), progress=False)
    return TextureModel(recipe.name, others.mean, [Fields([layer], synthesis), *others.parts])


def _frozen_copy(field: MGRF) -> MGRF:
    features = [feature.frozen_copy() for feature in field.features]
    for feature in features:
        probe_bins(feature)
    return MGRF(features, potentials=field.potentials)


def _synthesis(sweeps: int, steer: bool) -> Synthesis:
    sweeps = whole_number("sweeps", sweeps, 1, _MOST_SWEEPS)
    if instance("steer", steer, bool):
        return Synthesis(Annealing(Ratio(), steps=sweeps))
    # A step changes the potentials after its sweeps, so with one step no sweep sees a change.
    return Synthesis(Annealing(Ratio(), steps=1, sweeps_per_step=sweeps))


def _as_images(
    example: ImageLike | Sequence[ImageLike] | Dataset, levels: int
) -> ImageLike | Sequence[ImageLike] | Dataset:
    """Turn a state into a (B, 1, H, W) batch of grays, and leave anything else as it is."""
    if isinstance(example, list | tuple):
        return [cast(ImageLike, _as_images(item, levels)) for item in example]
    if isinstance(example, np.ndarray) and example.dtype.kind in "iu":
        state = torch.from_numpy(example.astype(np.int64))
        images = _as_images(state, levels)
        return example if images is state else images
    if not isinstance(example, Tensor) or example.is_floating_point() or example.is_complex():
        return example
    if example.ndim not in (2, 3) or not example.numel():
        return example
    lowest, highest = map(int, example.long().aminmax())
    if lowest < 0 or highest >= levels:
        return example
    return example.reshape(-1, 1, *example.shape[-2:]) / (levels - 1)


def _require_grays(image: Tensor, known: Tensor) -> None:
    if len(image) > 1:
        raise InputError(
            "example is in color, but a field's levels are grays; give one channel, such as "
            "example.mean(0, keepdim=True), and several gray images as (B, 1, H, W)."
        )
    lowest, highest = map(float, image[0, known].aminmax())
    if lowest < -_MOST_STRAY or highest > 1 + _MOST_STRAY:
        raise InputError(
            f"example holds values from {lowest:.3g} to {highest:.3g}; give grays from 0 to 1, "
            "or levels as integers."
        )


def _targets(field: MGRF, state: Tensor, known: Tensor) -> Tensor:
    """The (total bins,) frequencies of the cliques of an (H, W) state that are wholly known."""
    lowest, highest = state[known].aminmax()
    if lowest == highest:
        raise InputError(
            f"example has only level {int(lowest)} of the field's {field.levels}, which are even "
            "from 0 to 1; stretch its contrast."
        )
    histograms = Histograms(field.features)
    targets = histograms(state.where(known, field.levels)[None].short())[0]
    for feature, total in zip(field.features, histograms.sums(targets).tolist(), strict=True):
        if not total:
            raise InputError(f"No clique of {feature} fits in the example; give a larger one.")
    return targets
