"""A photograph as a field whose cliques are whole patches. The part holds the source's pixels.

New texture is made in two steps. First, large pieces of the source are pasted side by side at a
coarse octave (`layout.py`). That arrangement is what "layout" means in this package; it has nothing
to do with the layout field of other recipes. Then each 8x8 patch is matched to one of the source,
octave by octave, which hides the seams (`solver.py`). The matches say where every patch comes from,
so they render a material's maps as well as its image (`rendering.py`). A guide (`regions.py`) or
several photographs (`mixing.py`) restrict where a patch may come from.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from torch import Tensor

from texmgrf.io.materials import (
    GUIDE,
    Material,
    bit_depth_of,
    has_few_colors,
    known_sample,
    opacity_name,
)
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.ops.lighting import evenly_lit
from texmgrf.ops.patches import LEAST_SOURCE_SIDE, has_patches
from texmgrf.ops.resampling import octave_size
from texmgrf.ops.rows import lefts_in_a_row, side_by_side
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Filling, GuidedSynthesizer, Mender
from texmgrf.photo.closing import closing_size
from texmgrf.photo.exposure import exposed_like, materials_of
from texmgrf.photo.holes import piece_sides_for, rim_of
from texmgrf.photo.matches import Matches
from texmgrf.photo.mixing import Photographs
from texmgrf.photo.octaves import SIDE, Octave, blank_octave, feature_octaves, with_regions
from texmgrf.photo.regions import Regions, regions_of
from texmgrf.photo.rendering import Hole, Sheet
from texmgrf.photo.solver import solve
from texmgrf.support.errors import InputError, list_of, tensor_of_shape, whole_number
from texmgrf.support.progress import Bar, log
from texmgrf.support.randomness import Random

CONTEXT = 128  # the pixels around a hole that a fill sees
_MOST_MAPS = 64
_MOST_PHOTOGRAPHS = 24
_COARSEST_SIDE = 64  # of the source: an element of the texture still spans several pixels there
_USABLE_SIDE_SLACK = 1.1  # times the side of a square with as many pixels as are usable
_PIECES_ACROSS_SOURCE = 4.0  # most elements fit in one piece, and no large area is copied
_PIECES_ACROSS_CUTOUT = 3.0  # a broken outline shows more than a repeat
_LEAST_PIECES_ACROSS_OUTPUT = 2.5  # along its longer side
_FEW_PIECES = 50  # so few are cheap enough to be laid out twice
_GUIDED_SIDE = 96  # of a guided image at its coarsest octave, so that borders can follow the guide
_MOST_SKIPPED_OCTAVES = 2  # for that, since each costs many times the work


class Photo(Part, GuidedSynthesizer, Mender):
    """The source photograph, from whose patches new images and fills are put together.

    Args:
        image: The (C, H, W) source.
        known: Its (H, W) usable pixels.
        names: The name of each of the material's maps.
        maps: The maps in that order, each (c, H, W) and aligned with the image.
        lefts: If the source is several photographs side by side, the first column of each.
        materials: For each of those, the index of the first that shows the same material.
    """

    name = "patches"
    stored_as = "Patches"

    @dataclass(frozen=True)
    class Settings:
        """What a recipe may set.

        Attributes:
            even_lighting: Whether to even out the lighting of the image before it is stored.
            match_exposure: Whether photographs of one material get the exposure of the first.
        """

        even_lighting: bool = False
        match_exposure: bool = True

    def __init__(
        self,
        image: Tensor,
        known: Tensor,
        names: Sequence[str],
        maps: Sequence[Tensor],
        lefts: Sequence[int] = (),
        materials: Sequence[int] = (),
    ) -> None:
        super().__init__()
        self.image = tensor_of_shape("image", image, None, None, None).float()
        self.known = tensor_of_shape("known", known, *image.shape[1:]).bool()
        self.names = list_of("names", names, str, _MOST_MAPS)
        whole_number("The number of maps", len(maps), len(names), len(names))
        self.maps = tuple(
            tensor_of_shape("A map", planes, None, *known.shape).float().cpu() for planes in maps
        )
        self.lefts = sorted(list_of("lefts", lefts, int, _MOST_PHOTOGRAPHS))
        self.materials = list_of("materials", materials, int, _MOST_PHOTOGRAPHS)
        whole_number("The number of materials", len(materials), len(lefts), len(lefts))
        if self.lefts:
            whole_number("The first of lefts", self.lefts[0], 0, 0)
        if not has_patches(self.known):
            height, width = known.shape
            raise InputError(
                f"The source is {height}x{width} with {int(known.sum())} usable pixels, "
                f"too few for its {SIDE}x{SIDE} patches; "
                f"give a whole area of {LEAST_SOURCE_SIDE}x{LEAST_SOURCE_SIDE} or more."
            )
        self._octaves: list[Octave] = []

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self:
        image = example.image
        known = example.known
        lefts: list[int] = []
        materials: list[int] = []
        if len(example.windows) > 1:
            photographs = [(window.image, window.known) for window in example.windows]
            lefts = lefts_in_a_row([window.known.shape[1] for window in example.windows])
            materials = materials_of(photographs)
            log.info("The %d images show %d material(s).", len(lefts), len(set(materials)))
            if settings.match_exposure and not has_few_colors(image, known):
                image = _evenly_exposed(photographs, materials).where(known, image)
        if settings.even_lighting:
            image = evenly_lit(image, known)
        maps = [planes.clone() for planes in example.maps.values()]
        return cls(image.clone(), known.clone(), list(example.maps), maps, lefts, materials)

    @classmethod
    def of(cls, material: Mapping[str, Tensor], known: Tensor) -> Self:
        """Use the "image" and the maps of a material as they are, without a copy."""
        maps = {name: planes for name, planes in material.items() if name != "image"}
        return cls(material["image"], known, list(maps), list(maps.values()))

    def channel_counts(self) -> list[int]:
        return [len(self.image)]

    def context(self) -> int:
        return CONTEXT

    def map_channels(self) -> dict[str, int]:
        return dict(zip(self.names, map(len, self.maps), strict=True))

    def extra_repr(self) -> str:
        height, width = self.known.shape
        return ", ".join([f"{height}x{width} source pixels", *self.names])

    def depths(self) -> dict[str, int]:
        """The bits a sample in which the "image" and each map came."""
        return {
            name: bit_depth_of(known_sample(sheet.planes, sheet.known))
            for name, sheet in self._sheets.items()
        }

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Tensor:
        matches = self._match_new_image(size, tileable, None, random, bar)
        return self._sheets["image"].new(matches, size).to(self.image.device)

    def synthesize_maps(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Material:
        """Make a new "image" and each of its maps, all (c, H, W), from one set of matches."""
        return self._rendered(self._match_new_image(size, tileable, None, random, bar), size)

    def synthesize_guided(
        self, guide: Tensor, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Material:
        source = self._sheets["image"]
        marks = self._sheets[GUIDE].planes if GUIDE in self._sheets else None
        regions = regions_of(guide.cpu(), source.planes, source.known, marks)
        return self._rendered(self._match_new_image(size, tileable, regions, random, bar), size)

    def _rendered(self, matches: Matches, size: Size) -> Material:
        device = self.image.device
        return {name: sheet.new(matches, size).to(device) for name, sheet in self._sheets.items()}

    def _match_new_image(
        self, size: Size, tileable: Wraps, regions: Regions | None, random: Random, bar: Bar
    ) -> Matches:
        """Match the patches of a blank image. If it is tileable, it may only be near `size`."""
        across = _PIECES_ACROSS_CUTOUT if self._opacity_name else _PIECES_ACROSS_SOURCE
        piece_side = min(self._usable_side() / across, max(size) / _LEAST_PIECES_ACROSS_OUTPUT)
        # At the coarsest octave, a piece must still be as large as a patch.
        most_octaves = max((int(piece_side) // SIDE).bit_length(), 1)
        source = self._source_octaves()[:most_octaves]
        if tileable and not self._sheets["image"].is_discrete:  # pixel art cannot be stretched
            second_coarsest = max(len(source) - 2, 0)
            size = closing_size(source[second_coarsest], 2**second_coarsest, size, tileable)

        photographs = Photographs(self.lefts, self.materials) if self.lefts else None
        if regions is None and photographs is not None:
            regions = photographs.areas(self.known.shape, size, piece_side, random)
        target = [blank_octave(octave_size(size, octave)) for octave in range(len(source))]
        if regions is not None:
            fine_enough = (max(size) // _GUIDED_SIDE).bit_length()
            count = max(fine_enough, len(source) - _MOST_SKIPPED_OCTAVES, 1)
            source = with_regions(source[:count], regions.source)
            target = with_regions(target[:count], regions.at(size).target)

        free = ~target[0].known
        has_few_pieces = regions is None and size[0] * size[1] <= _FEW_PIECES * piece_side**2
        piece_sides = [piece_side, piece_side] if has_few_pieces else [piece_side]
        return solve(source, target, free, tileable, piece_sides, random, bar.update, photographs)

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

        def turned(planes: Tensor, sign: int = 1) -> Tensor:
            shifts = (sign * shift_y, sign * shift_x)
            return planes.cpu().roll(shifts, (-2, -1)) if wraps else planes.cpu()

        free = turned(free)
        opacity = turned(material[self._opacity_name]) if self._opacity_name in material else None
        image = self._sheets["image"].as_matched(turned(material["image"]), opacity)
        matches = self._match_holes(image, free, wraps, random)
        rim = rim_of(free)
        lit_rim = rim
        if opacity is not None:
            matched_opacity = matches.copied(self._sheets[self._opacity_name].planes)
            lit_rim = rim & (opacity.minimum(matched_opacity)[0] > 0.5)

        mended = {}
        for name, given in material.items():
            result = self._sheets[name].fill(matches, turned(given), Hole(free, rim, lit_rim))
            mended[name] = turned(result, -1).to(self.image.device)
        return mended

    def _match_holes(self, image: Tensor, free: Tensor, wraps: Wraps, random: Random) -> Matches:
        """Match the patches of a (C, H, W) image that touch its (H, W) free pixels."""
        source = self._source_octaves()
        target = feature_octaves(image, ~free, len(source), self._deviation)
        piece_sides = piece_sides_for(free, len(source) - 1, source[-1].known)
        return solve(source, target, free, wraps, piece_sides, random)

    @functools.cached_property
    def _opacity_name(self) -> str:
        """The map that makes the material a cutout, or else no name."""
        return opacity_name(dict(zip(self.names, self.maps, strict=True))) or ""

    @functools.cached_property
    def _sheets(self) -> dict[str, Sheet]:
        """The source's image and maps by name, on the CPU."""
        known = self.known.cpu()
        maps = dict(zip(self.names, self.maps, strict=True))
        sheets = {"image": Sheet("image", self.image.cpu(), known, maps.get(self._opacity_name))}
        for name, planes in maps.items():
            may_be_height = len(planes) == 1 and name not in (self._opacity_name, GUIDE)
            sheets[name] = Sheet(name, planes, known, may_be_height=may_be_height)
        return sheets

    def _shown_source(self) -> Tensor:
        source = self._sheets["image"]
        return source.as_matched(source.planes, source.opacity)

    def _usable_side(self) -> float:
        """Estimate the side of the largest square that the source's usable pixels could fill."""
        side_by_area = (float(self.known.count_nonzero()) / max(len(self.lefts), 1)) ** 0.5
        return min(*self.known.shape, _USABLE_SIDE_SLACK * side_by_area)

    @functools.cached_property
    def _deviation(self) -> float:
        """The deviation of the source's usable pixels, which is the unit of the features."""
        # Unusable pixels hold the mean, so they add nothing to the sum of squares.
        known_share = self.known.float().mean()
        variance = float(self._shown_source().var((1, 2)).sum() / known_share)
        return max(variance**0.5, 1e-6)

    def _source_octaves(self) -> list[Octave]:
        """The source's features on the CPU, finest first. Every hole and image shares them."""
        if not self._octaves:
            octaves = feature_octaves(
                self._shown_source(), self.known.cpu(), self._octave_count(), self._deviation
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


def _evenly_exposed(photographs: Sequence[tuple[Tensor, Tensor]], materials: list[int]) -> Tensor:
    """Join the photographs, each with the exposure of the first of its material."""
    exposed = [
        (exposed_like(image, known, *photographs[first]), known)
        for (image, known), first in zip(photographs, materials, strict=True)
    ]
    return side_by_side(exposed)[0]
