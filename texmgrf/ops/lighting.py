"""Evening out the light of a photograph.

The logarithm of the light is modeled as a quadratic in y and x. That covers slopes and
vignetting, and is too stiff to follow the texture's own large elements.
"""

import torch
from torch import Tensor
from torch.nn import functional as fn

_CELLS = 16  # the light is fitted to a grid of mean brightnesses, this many a side
_LEAST_CELL_SIDE = 4  # pixels
_DARKEST_CELL = 0.1  # of the overall brightness; a darker cell is fitted as if it were this bright
_RIDGE = 1e-3  # keeps the fit solvable when few cells have usable pixels
_LEAST_SHARE = 0.1  # of the cells' variance, that the light must explain
_MOST_GAIN = 4.0  # more would only lift noise


def evenly_lit(image: Tensor, known: Tensor) -> Tensor:
    """Divide a (C, H, W) image by the light that best fits its (H, W) usable pixels.

    The result is scaled back to the image's mean brightness, and clipped to its range. An image
    that is small, or shows no clear trend, is returned as it is.
    """
    if min(known.shape) < _LEAST_CELL_SIDE * _CELLS:
        return image
    weights = _cell_means(known.float())
    brightness = _cell_means(image.mean(0) * known) / weights.clamp(min=1e-6)
    overall = (brightness * weights).sum() / weights.sum()
    if brightness[weights > 0].min() <= 0:  # such values are not amounts of light
        return image
    log_brightness = (brightness / overall).clamp(min=_DARKEST_CELL).log()
    coefficients = _quadratic_trend(log_brightness, weights)
    if coefficients is None:
        return image
    even = image / _light(coefficients, known.shape)
    even = even * (overall / even[:, known].mean())
    darkest, brightest = image[:, known].aminmax()
    return even.clamp(darkest, brightest)


def _cell_means(plane: Tensor) -> Tensor:
    return fn.adaptive_avg_pool2d(plane[None], _CELLS)[0]


def _quadratic_trend(values: Tensor, weights: Tensor) -> Tensor | None:
    """Fit the (6,) coefficients of a quadratic to (h, w) values, by weighted least squares.

    Return None for a trend so slight that the texture itself accounts for it.
    """
    planes = torch.broadcast_tensors(*_quadratic_terms(values.shape, values.device))
    terms = torch.stack(planes).flatten(1)
    values = values.flatten()
    weights = weights.flatten()

    weighted_terms = terms * weights
    ridge = _RIDGE * torch.eye(len(terms), device=values.device)
    coefficients = torch.linalg.solve(weighted_terms @ terms.T + ridge, weighted_terms @ values)

    mean = weights @ values / weights.sum()
    variation = weights @ (values - mean).square()
    unexplained = weights @ (values - coefficients @ terms).square()
    if unexplained >= (1 - _LEAST_SHARE) * variation:
        return None
    return coefficients


def _light(coefficients: Tensor, size: torch.Size) -> Tensor:
    """Return the (H, W) light whose logarithm is the quadratic with these coefficients."""
    terms = _quadratic_terms(size, coefficients.device)
    log_light = sum(factor * term for factor, term in zip(coefficients, terms, strict=True))
    return torch.as_tensor(log_light).exp().clamp(1 / _MOST_GAIN, _MOST_GAIN)


def _quadratic_terms(size: torch.Size, device: torch.device) -> list[Tensor]:
    """Return 1, y, x, y², x² and yx, which broadcast to `size`. Both y and x span -1 to 1."""
    rows, columns = ((torch.arange(side, device=device) + 0.5) / side * 2 - 1 for side in size)
    y = rows[:, None]
    x = columns[None]
    return [torch.ones_like(y), y, x, y * y, x * x, y * x]
