"""Synthesis and fills of photographs, against G'MIC's patch-based commands."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from torch import Tensor
from torchvision.transforms.v2.functional import center_crop

import texmgrf
from benchmarks.common import header, row, timed
from benchmarks.peers.networks import frechet, strangeness
from texmgrf.images.folders import files_in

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


def _compare(folder: str, methods: Sequence[Method], judged: int | None) -> None:
    """Ours over G'MIC's, for the middle `judged` pixels or for all."""
    header("Photograph", "Texture distance", "Shape distance", "Time")
    table = []
    for index, (name, path) in enumerate(files_in(folder).items()):
        photo = center_crop(texmgrf.read_image(path), [_SOURCE])
        if index == 0:
            methods[0](photo)  # compiles
        figures = []
        for method in methods:
            made, seconds = timed(method, photo)
            made = made.clamp(0, 1)
            truth = photo
            if judged:
                truth = center_crop(photo, [judged])
                made = center_crop(made, [judged])
            figures.append((frechet(truth, made), strangeness(truth, made), seconds))
        table.append([ours / theirs for ours, theirs in zip(*figures, strict=True)])
        row(name, *(f"{ratio:.2f}" for ratio in table[-1]))
    means = [statistics.geometric_mean(column) for column in zip(*table, strict=True)]
    row("Geometric mean", *(f"{mean:.2f}" for mean in means))


def synthesis(folder: str) -> None:
    """512x512 from each photograph in the folder, against G'MIC"""
    methods = [
        lambda photo: texmgrf.synthesize(texmgrf.fit(photo, "photo"), (_MADE, _MADE)),
        lambda photo: _gmic(f"syntexturize_matchpatch {_MADE},{_MADE}", photo),
    ]
    _compare(folder, methods, None)


def holes(folder: str) -> None:
    """a round hole in each photograph in the folder, against G'MIC"""
    line = torch.arange(_SOURCE) - _SOURCE / 2
    hole = torch.hypot(line[:, None], line) < _RADIUS

    def theirs(photo: Tensor) -> Tensor:
        blank = photo.where(~hole, photo[:, ~hole].mean(1)[:, None, None])
        return _gmic("inpaint_matchpatch[0] [1]", blank, hole[None].float()).where(hole, photo)

    _compare(folder, [lambda photo: texmgrf.inpaint(photo, hole), theirs], 2 * _RADIUS + 14)
