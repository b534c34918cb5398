"""A photograph as a field whose cliques are whole patches. The part holds the source's pixels."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.lighting import evenly_lit
from texmgrf.images.materials import bit_depth_of, is_normal_map, unit_normals
from texmgrf.images.patches import interior, whole_patches
from texmgrf.images.resampling import Wraps, octave_size, stretched
from texmgrf.images.smoothing import blurred, membrane
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Filling, MapSynthesizer, Mender
from texmgrf.parts.photo.closing import closing_size
from texmgrf.parts.photo.octaves import SIDE, Octave, feature_octaves
from texmgrf.parts.photo.solver import solve
from texmgrf.sampling.coloring import Size
from texmgrf.support.errors import InputError, several, shaped, whole_number
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random

_LEAST_SIDE = 2 * SIDE  # a smaller source has no two patches that do not overlap
_LEAST_PATCHES = 32  # whole ones, at every octave: fewer leave no choice
_LAYOUT_SIDE = 64  # of the coarsest source: an element still spans several pixels there
_PIECES = 4.0  # across the source: most elements fit in one, and no large area is copied
_FEW_PIECES = 50  # so few are cheap enough to be laid out twice
_HOLE_PIECES = (1.0, 1.6, 0.7, 2.1, 0.7, 1.0)  # the starts of a fill, in depths of the hole
_SPECK = 12  # in pixels: the rim of a hole no deeper decides its fill, and one start will do
_RIM = 3  # the pixels around a hole on which a fill's tone is compared with the image's


class Photo(Part, MapSynthesizer, Mender):
    """A (C, H, W) image, its (H, W) usable pixels, and the (c, H, W) maps of so many `names`."""

    name = "patches"
    stored_as = "Patches"
    context = 128

    @dataclass(frozen=True)
    class Settings:
        even_lighting: bool = False

    def __init__(
        self, image: Tensor, known: Tensor, names: Sequence[str], maps: Sequence[Tensor]
    ) -> None:
        super().__init__()
        self.image = shaped("image", image, None, None, None).float()
        self.known = shaped("known", known, *image.shape[1:]).bool()
        self.names = several("names", names, str, 64)
        whole_number("The number of maps", len(maps), len(names), len(names))
        self.maps = tuple(shaped("A map", x, None, *known.shape).float().cpu() for x in maps)
        if not has_patches(self.known):
            raise InputError(
                "The source is {}x{} with {} usable pixels, too few for its {side}x{side} patches; "
                "give a whole area of {least}x{least} or more.".format(
                    *known.shape, int(known.sum()), side=SIDE, least=_LEAST_SIDE
                )
            )
        self._octaves: list[Octave] = []

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self:
        image = example.image
        known = example.known
        if settings.even_lighting:
            image = evenly_lit(image, known)
        maps = [planes.clone() for planes in example.maps.values()]
        return cls(image.clone(), known.clone(), list(example.maps), maps)

    def channel_counts(self) -> list[int]:
        return [len(self.image)]

    def extra_repr(self) -> str:
        return ", ".join(["{}x{} source pixels".format(*self.known.shape), *self.names])

    def depths(self) -> dict[str, int]:
        """The bits in which the image and each map came."""
        known = self.known.cpu()
        return {name: bit_depth_of(planes[:, known]) for name, planes in self._material().items()}

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Tensor:
        return self.synthesize_maps(model, size, tileable, random, bar)["image"]

    def synthesize_maps(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> dict[str, Tensor]:
        side = min(self._side() / _PIECES, max(size) / 2.5)
        source = self._source(most=(int(side) // SIDE).bit_length())
        middle = max(len(source) - 2, 0)
        canvas = closing_size(source[middle], 2**middle, size, tileable) if tileable else size
        sizes = [octave_size(canvas, octave) for octave in range(len(source))]
        blank = [
            Octave(torch.zeros(()).expand(*x, 4), torch.zeros(x, dtype=torch.bool)) for x in sizes
        ]
        starts = 2 if canvas[0] * canvas[1] <= _FEW_PIECES * side**2 else 1
        matches = solve(
            source, blank, ~blank[0].known, tileable, [side] * starts, random, bar.update
        )
        made = {}
        for name, planes in self._material().items():
            result = matches.rendered(planes)
            if canvas != size:  # stretched by up to half a period, so that whole courses fit
                result = stretched(result, size, tileable).clamp(*planes.aminmax())
            made[name] = self._valid(name, planes, result).to(self.image.device)
        return made

    def fill(self, model: Model, images: Tensor, free: Tensor, method: Filling) -> Tensor:
        draws = range(1 if method.estimate == "sample" else 8)
        fills = [
            [self.mend({"image": image}, free, method.wraps, method.random)["image"] for _ in draws]
            for image in images
        ]
        return torch.stack([torch.stack(samples).mean(0) for samples in fills])

    def mend(
        self, material: Mapping[str, Tensor], free: Tensor, wraps: Wraps, random: Random
    ) -> dict[str, Tensor]:
        """The "image" and any of its maps, each (c, H, W), with their free pixels filled alike."""
        # What lies across a torus's edge is one hole, and is laid out as one in the middle.
        turn = [length // 2 * closed for length, closed in zip(free.shape, wraps, strict=True)]
        free, source = free.cpu().roll(turn, (0, 1)), self._source()
        material = {name: planes.cpu().roll(turn, (1, 2)) for name, planes in material.items()}
        target = feature_octaves(material["image"], ~free, len(source), self._scale())
        cells = fn.max_pool2d(free[None].byte(), 2 ** (len(source) - 1), ceil_mode=True)[0]
        depth = ndimage.distance_transform_edt(fn.pad(cells, (1,) * 4)).max() * 2 ** (
            len(source) - 1
        )
        pieces = [depth * share for share in (_HOLE_PIECES if depth > _SPECK else [2])]
        matches = solve(source, target, free, wraps, pieces, random)
        rim, made = (
            ~free & ~interior(fn.pad(~free, (_RIM,) * 4, value=True), _RIM)[_RIM:-_RIM, _RIM:-_RIM],
            {},
        )
        for name, given in material.items():
            planes = self._material()[name]
            result = matches.rendered(planes)
            # The light around the hole, as far as the patches there do not have it.
            errors = blurred((given - result).where(rim, 0), _RIM, rim.float())
            result += membrane(errors, rim.float())
            low, high = (
                min(planes.min(), given.where(~free, 0).min()),
                max(planes.max(), given.where(~free, 1).max()),
            )
            result = self._valid(name, planes, result.clamp(low, high)).where(free, given)
            made[name] = result.roll([-t for t in turn], (1, 2)).to(self.image.device)
        return made

    def _material(self) -> dict[str, Tensor]:
        return {"image": self.image.cpu(), **dict(zip(self.names, self.maps, strict=True))}

    def _valid(self, name: str, planes: Tensor, result: Tensor) -> Tensor:
        return unit_normals(result) if name != "image" and is_normal_map(name, planes) else result

    def _side(self) -> float:
        return min(*self.known.shape, 1.1 * float(self.known.sum()) ** 0.5)

    def _scale(self) -> float:
        """Unusable pixels hold the mean, so they add nothing to the sum."""
        return max(float(self.image.var((1, 2)).sum() / self.known.float().mean()) ** 0.5, 1e-6)

    def _source(self, most: int = 16) -> list[Octave]:
        """The source's octaves, made once: every hole and image shares them. On the CPU."""
        if not self._octaves:
            height, width = self.known.shape
            side = min(int((height * width) ** 0.5), 3 * min(height, width), 2 * int(self._side()))
            count = max((side // _LAYOUT_SIDE).bit_length(), 1)
            octaves = feature_octaves(self.image.cpu(), self.known.cpu(), count, self._scale())
            self._octaves = list(itertools.takewhile(lambda x: has_patches(x.known), octaves))
        return self._octaves[: max(most, 1)]


def has_patches(known: Tensor) -> bool:
    return min(known.shape) >= _LEAST_SIDE and int(whole_patches(known).sum()) >= _LEAST_PATCHES
