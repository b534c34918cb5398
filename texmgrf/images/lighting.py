"""Evening out the light of a photograph."""

import torch
from torch import Tensor
from torch.nn import functional as fn

_CELLS = 16  # the light is fitted to this many means a side
_MOST_GAIN = 4.0  # more would only lift noise
_LEAST_SHARE = 0.1  # of the cells' variance, that the light must explain


def _quadratic_terms(size: torch.Size, device: torch.device) -> tuple[Tensor, ...]:
    y, x = ((torch.arange(n, device=device) + 0.5) / n * 2 - 1 for n in size)
    y, x = y[:, None], x[None]
    return y * 0 + 1, y, x, y * y, x * x, y * x


def evenly_lit(image: Tensor, known: Tensor) -> Tensor:
    """A (C, H, W) image over its best quadratic light, which covers slopes and vignetting.

    A surface this stiff leaves the texture's own large elements alone.
    """
    if min(known.shape) < 4 * _CELLS:
        return image
    weights = fn.adaptive_avg_pool2d(known.float()[None], _CELLS)[0]
    means = fn.adaptive_avg_pool2d((image.mean(0) * known)[None], _CELLS)[0] / weights.clamp(
        min=1e-6
    )
    overall = (means * weights).sum() / weights.sum()
    if means[weights > 0].min() <= 0:  # not an amount of light
        return image
    terms = torch.stack(torch.broadcast_tensors(*_quadratic_terms(weights.shape, image.device)))
    terms, weights = terms.flatten(1), weights.flatten()
    system = terms * weights @ terms.T + 1e-3 * torch.eye(len(terms), device=image.device)
    logs = (means / overall).clamp(min=0.1).log().flatten()
    factors = torch.linalg.solve(system, terms * weights @ logs)
    spread = weights @ (logs - weights @ logs / weights.sum()).square()
    if weights @ (logs - factors @ terms).square() >= (1 - _LEAST_SHARE) * spread:
        return image  # the texture itself accounts for so slight a trend
    terms_everywhere = _quadratic_terms(known.shape, image.device)
    light = sum(f * term for f, term in zip(factors, terms_everywhere, strict=True))
    even = image / torch.as_tensor(light).exp().clamp(1 / _MOST_GAIN, _MOST_GAIN)
    even = even * (overall / even[:, known].mean())
    return even.clamp(*image[:, known].aminmax())
