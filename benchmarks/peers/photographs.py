"""Synthesis and fills of photographs, against G'MIC's patch-based commands and PyPatchMatch."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import torch
from torch import Tensor
from torchvision.transforms.v2.functional import center_crop

import texmgrf
from benchmarks.common import header, row, timed
from benchmarks.peers.networks import frechet, strangeness
from texmgrf.io.folders import files_in

_SOURCE = 384  # the side that a photograph is cropped to
_MADE = 512  # the side of a synthesis
_RADIUS = 56  # of a hole
Method = Callable[[Tensor], Tensor]


def _gmic(command: str, *images: Tensor) -> Tensor:
    """Run a G'MIC command in a process of its own, since it brings its own OpenMP."""
    with tempfile.TemporaryDirectory() as folder:
        names = [f"{index}.bmp" for index in range(len(images))]
        for name, image in zip(names, images, strict=True):
            texmgrf.write_image(image, Path(folder, name))
        line = f"srand 0 {' '.join(names)} {command} keep[0] cut 0,255 round output made.bmp"
        program = f"import gmic; gmic.run({line!r})"
        subprocess.run([sys.executable, "-c", program], cwd=folder, check=True, capture_output=True)
        return texmgrf.read_image(Path(folder, "made.bmp"))


def _compare(folder: str, ours: Method, peers: Mapping[str, Method], judged: int | None) -> None:
    """Ours over each peer's, for the middle `judged` pixels or for all."""
    photos = {
        name: center_crop(texmgrf.read_image(path), [_SOURCE])
        for name, path in files_in(folder).items()
    }
    ours(next(iter(photos.values())))  # compiles
    own_figures = {name: _figures(ours, photo, judged) for name, photo in photos.items()}
    for peer, theirs in peers.items():
        header(f"Ours over {peer}", "Texture distance", "Shape distance", "Time")
        table = []
        for name, photo in photos.items():
            pairs = zip(own_figures[name], _figures(theirs, photo, judged), strict=True)
            table.append([own / other for own, other in pairs])
            row(name, *(f"{ratio:.2f}" for ratio in table[-1]))
        means = [statistics.geometric_mean(column) for column in zip(*table, strict=True)]
        row("Geometric mean", *(f"{mean:.2f}" for mean in means))


def _figures(method: Method, photo: Tensor, judged: int | None) -> tuple[float, float, float]:
    made, seconds = timed(method, photo)
    made = made.clamp(0, 1)
    if judged:
        photo = center_crop(photo, [judged])
        made = center_crop(made, [judged])
    return frechet(photo, made), strangeness(photo, made), seconds


def _py_patch_match(image: Tensor, hole: Tensor) -> Tensor:
    """Fill with the patch size that PyPatchMatch's own examples use."""
    import patchmatch

    pixels = (255 * image.expand(3, -1, -1)).round().byte().permute(1, 2, 0).contiguous()
    patchmatch.set_random_seed(0)
    filled = patchmatch.inpaint(pixels.numpy(), hole.byte().numpy(), patch_size=3)
    return torch.from_numpy(filled).permute(2, 0, 1)[: len(image)] / 255


def synthesis(folder: str) -> None:
    """512x512 from each photograph in the folder, against G'MIC"""

    def ours(photo: Tensor) -> Tensor:
        return texmgrf.synthesize(texmgrf.fit(photo, "photo"), (_MADE, _MADE))

    command = f"syntexturize_matchpatch {_MADE},{_MADE}"
    _compare(folder, ours, {"G'MIC": lambda photo: _gmic(command, photo)}, None)


def holes(folder: str) -> None:
    """a round hole in each photograph in the folder, against G'MIC and PyPatchMatch"""
    line = torch.arange(_SOURCE) - _SOURCE / 2
    hole = torch.hypot(line[:, None], line) < _RADIUS

    def blank(photo: Tensor) -> Tensor:
        return photo.where(~hole, photo[:, ~hole].mean(1)[:, None, None])

    def by_gmic(photo: Tensor) -> Tensor:
        filled = _gmic("inpaint_matchpatch[0] [1]", blank(photo), hole[None].float())
        return filled.where(hole, photo)

    def by_py_patch_match(photo: Tensor) -> Tensor:
        return _py_patch_match(blank(photo), hole).where(hole, photo)

    peers = {"G'MIC": by_gmic, "PyPatchMatch": by_py_patch_match}
    _compare(folder, lambda photo: texmgrf.inpaint(photo, hole), peers, 2 * _RADIUS + 14)
