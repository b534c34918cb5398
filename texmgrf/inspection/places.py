"""What is usual where on a whole part: its edges, corners, bars and holes, and its background.

The model keeps the description of each good image. Another image is moved to where the good parts
lie, and is then compared at each place with the good images that are most like it as a whole. So
parts may come in several layouts, sizes and lights.
"""

import itertools
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.inspection.cues import CUES
from texmgrf.inspection.descriptions import PLACE_VALUES, shifted, widened
from texmgrf.ops.smoothing import blurred
from texmgrf.support.errors import InputError, instance, pair, tensor_of_shape
from texmgrf.support.limits import IMAGE_PIXELS
from texmgrf.support.storable import Stored

_MOST_SHIFT = 4  # places, along each axis
_LEAST_SHIFT_GAIN = 0.1  # of the variance; below it, moving the images would follow chance
_SIZE_SLACK = 1.5  # by this factor a side may lie beyond those of the good images

_PEERS = 24  # the most similar good images, whose mean and variance say what is usual
_MATCHED = 64  # and those in which each place seeks its likes
_LIKES = 3
_LEAST_VARIANCE = 0.05**2  # of a value over the good images; drawn images have none
_SHARED_VARIANCE = 0.1  # of a value's median variance, which is added at every place
_WIDE_BLUR = 3.0  # places; a large faint defect stands out only when it is blurred
_WIDE_WEIGHT = 0.5
_LOW_MEDIAN = 1.0  # of the places' scores; a part that is odd all over gains what it has beyond

# An image nearer than this share of the distance to its tenth nearest shows the same part again.
_REPEAT_DISTANCE = 0.75
_REPEAT_RANK = 10

_STRONGEST_PLACES = 8
_STRONGEST_CUES = 3


class Places(Stored):
    """The good images' descriptions, by which each place of another image is scored.

    Args:
        descriptions: (N, PLACE_VALUES, h, w), of two images or more.
        least_size: The least height and the least width of those images.
        most_size: Their greatest.
        moves: Whether the parts lie now here and now there, and were moved onto each other.
    """

    def __init__(
        self,
        descriptions: Tensor,
        least_size: Sequence[int],
        most_size: Sequence[int],
        moves: bool,
    ) -> None:
        super().__init__()
        self.descriptions = tensor_of_shape(
            "descriptions", descriptions, None, PLACE_VALUES, None, None
        )
        self.least_size = pair("least_size", least_size, "(height, width)", 1, IMAGE_PIXELS)
        self.most_size = pair("most_size", most_size, "(height, width)", 1, IMAGE_PIXELS)
        self.moves = instance("moves", moves, bool)

        good = descriptions.float()
        variances = good.var(0, correction=0)
        typical_variances = variances.flatten(1).median(1).values[:, None, None]
        self.shared_variances = _SHARED_VARIANCE * typical_variances.clamp(min=_LEAST_VARIANCE)
        self.wide_variances = _half_widened(good).var(0, correction=0)
        self.spreads = variances.mean((1, 2), True).clamp(min=_LEAST_VARIANCE).sqrt()
        self.mean = good.mean(0)
        self.scaled = self._scaled(good)

    @classmethod
    def of(cls, descriptions: Tensor, sizes: Sequence[Sequence[int]]) -> Self:
        """Keep (N, PLACE_VALUES, h, w) descriptions of images of those sizes."""
        heights, widths = zip(*sizes, strict=True)
        bounds = (min(heights), min(widths)), (max(heights), max(widths))
        unmoved = cls(descriptions.half(), *bounds, moves=False)
        aligned = [shifted(own, unmoved._best_shift(own)) for own in descriptions]
        moved = cls(torch.stack(aligned).half(), *bounds, moves=True)
        gain = 1 - (moved.spreads / unmoved.spreads).square().mean()
        return moved if gain >= _LEAST_SHIFT_GAIN else unmoved

    @property
    def grid(self) -> torch.Size:
        """The rows and columns of places."""
        return self.descriptions.shape[2:]

    def require_size(self, size: Sequence[int]) -> None:
        """Refuse an image that is so much smaller or larger that it cannot show such a part."""
        for side, least, most in zip(size, self.least_size, self.most_size, strict=True):
            if not least / _SIZE_SLACK <= side <= most * _SIZE_SLACK:
                sizes = dict.fromkeys(f"{h}x{w}" for h, w in (self.least_size, self.most_size))
                raise InputError(
                    f"image is {size[0]}x{size[1]}, but the model knows whole parts in images of "
                    f"{' to '.join(sizes)}; show the part as those did."
                )

    def forward(self, description: Tensor, known: Tensor) -> Tensor:
        """Return the (h, w) scores of a description, of which only some (h, w) places are known."""
        description = description.where(known, self.mean)
        dy, dx = self._best_shift(description) if self.moves else (0, 0)
        moved = shifted(description, (dy, dx))
        scores = self._scores(moved, self._distances(moved).argsort())
        return shifted(scores, (-dy, -dx))

    def held_out_scores(self, index: int) -> Tensor:
        """The (h, w) scores of a good image, without it and without other images of that part."""
        return self._scores(self.descriptions[index].float(), self._others(index))

    def recurrence(self) -> float:
        """Tell how much the strangest places of a good image stand out in the others too.

        It is the logarithm of a ratio of cues, for those cues in which it is largest. On a plain
        surface it is near 0.
        """
        cues = self.descriptions[:, :CUES].float()
        wide_cues = widened(cues).flatten(2)
        # A coarse cue is 0 along the border, and so would always seem to recur in the middle.
        is_measured = cues.flatten(2).any(0)
        leads = []
        for index, own in enumerate(cues.flatten(2)):
            others = wide_cues[self._others(index)].mean(0)
            strangest = own.topk(_STRONGEST_PLACES).indices
            usual = others.where(is_measured, torch.nan).nanmedian(1).values.nan_to_num()
            leads.append(others.gather(1, strangest).mean(1) - usual)
        return float(torch.stack(leads).mean(0).topk(_STRONGEST_CUES).values.mean())

    def _others(self, index: int) -> Tensor:
        """The good images that show other parts than this one does, from the most similar."""
        distances, order = self._distances(self.descriptions[index].float()).sort()
        usual_distance = distances[min(_REPEAT_RANK, len(order) // 2)]
        return order[(distances >= _REPEAT_DISTANCE * usual_distance) & (order != index)]

    def _scaled(self, descriptions: Tensor) -> Tensor:
        return (descriptions - self.mean) / self.spreads

    def _distances(self, description: Tensor) -> Tensor:
        """The (N,) distances to the good images as wholes."""
        own = self._scaled(description).view(1, -1)
        return torch.cdist(own, self.scaled.flatten(1))[0]

    def _best_shift(self, description: Tensor) -> tuple[int, int]:
        """The (dy, dx) that moves a part onto the mean of the good ones."""
        rows, columns = self.grid
        padded = fn.pad(description / self.spreads, (_MOST_SHIFT,) * 4, "replicate")
        windows = padded.unfold(1, rows, 1).unfold(2, columns, 1)
        errors = (windows - (self.mean / self.spreads)[:, None, None]).square_().sum((0, 3, 4))
        top, left = divmod(int(errors.argmin()), len(errors))
        return _MOST_SHIFT - top, _MOST_SHIFT - left

    def _scores(self, description: Tensor, by_likeness: Tensor) -> Tensor:
        deviation = self._deviation(description, by_likeness[:_PEERS])
        scores = deviation + self._novelty(description, by_likeness[:_MATCHED])
        overall = (scores.median() - _LOW_MEDIAN).clamp(min=0)
        return scores + _WIDE_WEIGHT * blurred(scores, _WIDE_BLUR) + overall

    def _deviation(self, description: Tensor, peers: Tensor) -> Tensor:
        """By how many deviations each place has more than the peers have there, or less.

        Less is what a missing bar or hole gives. It counts only if the neighbors lack it too.
        """
        usual = self.descriptions[peers].float()
        mean, variances = _moments(usual)
        lack = (mean - widened(description)) / (variances + self.shared_variances).sqrt()

        wide_mean, wide_variances = _moments(_half_widened(usual))
        wide_variances = (wide_variances + self.wide_variances) / 2  # a few peers vary too little
        excess = (description - wide_mean) / (wide_variances + self.shared_variances).sqrt()
        return (excess.clamp(min=0) + lack.clamp(min=0)).square().mean(0).sqrt()

    def _novelty(self, description: Tensor, matched: Tensor) -> Tensor:
        """How far each place is from its nearest likes, at that place or beside it."""
        rows, columns = self.grid
        own = self._scaled(description)
        padded = fn.pad(self.scaled[matched], (1, 1, 1, 1), "replicate")
        distances = [
            (padded[..., dy : dy + rows, dx : dx + columns] - own).square_().mean(1)
            for dy, dx in itertools.product(range(3), repeat=2)
        ]
        by_image = torch.stack(distances).amin(0).sqrt()
        return by_image.topk(min(_LIKES, len(matched)), 0, largest=False).values.mean(0)


def _moments(values: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the variance along the first axis. `Tensor.var` is slower along that one."""
    mean = values.mean(0)
    return mean, (values - mean).square_().mean(0)


def _half_widened(descriptions: Tensor) -> Tensor:
    """Let an edge that lies a little to one side count as half usual."""
    return descriptions.lerp(widened(descriptions), 0.5)
