"""A photograph as a field whose cliques are whole patches. The part holds the source's pixels.

New texture is made in two steps. First, large pieces of the source are pasted side by side at a
coarse octave (`layout.py`). That arrangement is what "layout" means in this package; it has nothing
to do with the layout field of other recipes. Then each 8x8 patch is matched to one of the source,
octave by octave, which hides the seams (`solver.py`). The matches say where every patch comes from,
so they render a material's maps as well as its image.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from torch import Tensor

from texmgrf.images.lighting import evenly_lit
from texmgrf.images.materials import bit_depth_of, is_normal_map, unit_normals
from texmgrf.images.patches import whole_patches
from texmgrf.images.resampling import Wraps, octave_size, stretched
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Filling, MapSynthesizer, Mender
from texmgrf.parts.photo.closing import closing_size
from texmgrf.parts.photo.holes import piece_sides_for, relit, rim_of
from texmgrf.parts.photo.matches import Matches
from texmgrf.parts.photo.octaves import SIDE, Octave, blank_octave, feature_octaves
from texmgrf.parts.photo.solver import solve
from texmgrf.sampling.coloring import Size
from texmgrf.support.errors import InputError, several, shaped, whole_number
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random

_MOST_MAPS = 64
_LEAST_SIDE = 2 * SIDE  # a smaller source has no two patches that do not overlap
_LEAST_PATCHES = 32  # whole ones, at every octave: fewer leave no choice
_COARSEST_SIDE = 64  # of the source: an element of the texture still spans several pixels there
_USABLE_SIDE_SLACK = 1.1  # times the side of a square with as many pixels as are usable
_PIECES_ACROSS_SOURCE = 4.0  # most elements fit in one piece, and no large area is copied
_LEAST_PIECES_ACROSS_OUTPUT = 2.5  # along its longer side
_FEW_PIECES = 50  # so few are cheap enough to be laid out twice


class Photo(Part, MapSynthesizer, Mender):
    """The source photograph, from whose patches new images and fills are put together.

    Args:
        image: The (C, H, W) source.
        known: Its (H, W) usable pixels.
        names: The name of each of the material's maps.
        maps: The maps in that order, each (c, H, W) and aligned with the image.
    """

    name = "patches"
    stored_as = "Patches"
    context = 128

    @dataclass(frozen=True)
    class Settings:
        """What a recipe may set.

        Attributes:
            even_lighting: Whether to even out the lighting of the image before it is stored.
        """

        even_lighting: bool = False

    def __init__(
        self, image: Tensor, known: Tensor, names: Sequence[str], maps: Sequence[Tensor]
    ) -> None:
        super().__init__()
        self.image = shaped("image", image, None, None, None).float()
        self.known = shaped("known", known, *image.shape[1:]).bool()
        self.names = several("names", names, str, _MOST_MAPS)
        whole_number("The number of maps", len(maps), len(names), len(names))
        self.maps = tuple(
            shaped("A map", planes, None, *known.shape).float().cpu() for planes in maps
        )
        if not has_patches(self.known):
            height, width = known.shape
            raise InputError(
                f"The source is {height}x{width} with {int(known.sum())} usable pixels, "
                f"too few for its {SIDE}x{SIDE} patches; "
                f"give a whole area of {_LEAST_SIDE}x{_LEAST_SIDE} or more."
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
        height, width = self.known.shape
        return ", ".join([f"{height}x{width} source pixels", *self.names])

    def depths(self) -> dict[str, int]:
        """The bits a sample in which the "image" and each map came."""
        known = self.known.cpu()
        return {name: bit_depth_of(planes[:, known]) for name, planes in self._material().items()}

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Tensor:
        return self.synthesize_maps(model, size, tileable, random, bar)["image"]

    def synthesize_maps(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> dict[str, Tensor]:
        """Make a new "image" and each of its maps, all (c, H, W), from one set of matches."""
        matches = self._match_new_image(size, tileable, random, bar)
        made = {}
        for name, source_planes in self._material().items():
            result = matches.rendered(source_planes)
            if matches.size != size:  # by up to half a period, so that whole periods fit
                result = stretched(result, size, tileable).clamp(*source_planes.aminmax())
            made[name] = _renormalized(result, name, source_planes).to(self.image.device)
        return made

    def _match_new_image(self, size: Size, tileable: Wraps, random: Random, bar: Bar) -> Matches:
        """Match the patches of a blank image. If it is tileable, it may only be near `size`."""
        piece_side = min(
            self._usable_side() / _PIECES_ACROSS_SOURCE, max(size) / _LEAST_PIECES_ACROSS_OUTPUT
        )
        # At the coarsest octave, a piece must still be as large as a patch.
        most_octaves = max((int(piece_side) // SIDE).bit_length(), 1)
        source = self._source_octaves()[:most_octaves]
        if tileable:
            second_coarsest = max(len(source) - 2, 0)
            size = closing_size(source[second_coarsest], 2**second_coarsest, size, tileable)

        target = [blank_octave(octave_size(size, octave)) for octave in range(len(source))]
        free = ~target[0].known
        has_few_pieces = size[0] * size[1] <= _FEW_PIECES * piece_side**2
        piece_sides = [piece_side, piece_side] if has_few_pieces else [piece_side]
        return solve(source, target, free, tileable, piece_sides, random, bar.update)

    def fill(self, model: Model, images: Tensor, free: Tensor, method: Filling) -> Tensor:
        """Fill the (h, w) free pixels of (B, C, h, w) images, once or as a mean of several."""

        def sample(image: Tensor) -> Tensor:
            return self.mend({"image": image}, free, method.wraps, method.random)["image"]

        return method.by_sampling(images, sample)

    def mend(
        self, material: Mapping[str, Tensor], free: Tensor, wraps: Wraps, random: Random
    ) -> dict[str, Tensor]:
        """Fill the holes of an image and of its maps, all from the same places in the source.

        Args:
            material: The "image" and any of this part's maps, by name, each (c, H, W).
            free: The (H, W) pixels to fill. The others keep their values.
            wraps: The axes along which the result must be periodic.
            random: The source of random numbers.

        Returns:
            The filled material, with the same names and shapes, on this part's device.
        """
        # A hole across the edge of a torus is one hole. Half a turn brings it to the middle,
        # where it is laid out as one.
        height, width = free.shape
        shift_y = height // 2 if wraps.y else 0
        shift_x = width // 2 if wraps.x else 0
        free = free.cpu().roll((shift_y, shift_x), (0, 1))
        material = {
            name: planes.cpu().roll((shift_y, shift_x), (1, 2)) for name, planes in material.items()
        }

        matches = self._match_holes(material["image"], free, wraps, random)
        rim = rim_of(free)
        mended = {}
        for name, given in material.items():
            source_planes = self._material()[name]
            result = matches.rendered(source_planes)
            result = relit(result, given, source_planes, free, rim)
            result = _renormalized(result, name, source_planes).where(free, given)
            mended[name] = result.roll((-shift_y, -shift_x), (1, 2)).to(self.image.device)
        return mended

    def _match_holes(self, image: Tensor, free: Tensor, wraps: Wraps, random: Random) -> Matches:
        """Match the patches of a (C, H, W) image that touch its (H, W) free pixels."""
        source = self._source_octaves()
        target = feature_octaves(image, ~free, len(source), self._deviation())
        piece_sides = piece_sides_for(free, coarsest=len(source) - 1)
        return solve(source, target, free, wraps, piece_sides, random)

    def _material(self) -> dict[str, Tensor]:
        """The source's image and maps by name, on the CPU."""
        return {"image": self.image.cpu(), **dict(zip(self.names, self.maps, strict=True))}

    def _usable_side(self) -> float:
        """Estimate the side of the largest square that the source's usable pixels could fill."""
        side_by_area = float(self.known.sum()) ** 0.5
        return min(*self.known.shape, _USABLE_SIDE_SLACK * side_by_area)

    def _deviation(self) -> float:
        """The deviation of the source's usable pixels, which is the unit of the features."""
        # Unusable pixels hold the mean, so they add nothing to the sum of squares.
        known_share = self.known.float().mean()
        variance = float(self.image.var((1, 2)).sum() / known_share)
        return max(variance**0.5, 1e-6)

    def _source_octaves(self) -> list[Octave]:
        """The source's features on the CPU, finest first. Every hole and image shares them."""
        if not self._octaves:
            octaves = feature_octaves(
                self.image.cpu(), self.known.cpu(), self._octave_count(), self._deviation()
            )
            with_patches = itertools.takewhile(lambda octave: has_patches(octave.known), octaves)
            self._octaves = list(with_patches)
        return self._octaves

    def _octave_count(self) -> int:
        """Count the octaves down to the last one at which the source has `_COARSEST_SIDE`."""
        height, width = self.known.shape
        mean_side = int((height * width) ** 0.5)
        # A narrow or mostly unusable source counts as smaller than its area would say.
        side = min(mean_side, 3 * min(height, width), 2 * int(self._usable_side()))
        return max((side // _COARSEST_SIDE).bit_length(), 1)


def has_patches(known: Tensor) -> bool:
    """Tell whether (H, W) usable pixels hold enough whole patches to serve as a source."""
    return min(known.shape) >= _LEAST_SIDE and int(whole_patches(known).sum()) >= _LEAST_PATCHES


def _renormalized(result: Tensor, name: str, source_planes: Tensor) -> Tensor:
    """Give a normal map unit vectors again after blending, and leave anything else as it is."""
    if name != "image" and is_normal_map(name, source_planes):
        return unit_normals(result)
    return result
