"""The patch field's time and memory, and the gallery's sheet of photographs.

python -m benchmarks.photographs speed
python -m benchmarks.photographs gallery FIRST.png SECOND.png ...    # each 384x384 or more
python -m benchmarks.photographs control MUD.png LEAVES.png ROCKS.png    # likewise
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image, ImageDraw
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import header, in_new_process, peak_of, row, sheet, timed
from texmgrf.cli import main


def _photograph(height: int, width: int) -> Tensor:
    """In color: three unrelated layers of gravel, enlarged twice and repeated."""
    small = texmgrf.load_texture("gravel")
    gravel = fn.interpolate(small[None], scale_factor=2, mode="bicubic")[0, 0]
    tile = torch.stack([gravel, (gravel + gravel.T) / 2, (gravel + gravel.flip(0)) / 2]).clamp(0, 1)
    return tile[:, torch.arange(height)[:, None] % 1024, torch.arange(width) % 1024]


def _load_kernels() -> None:
    texmgrf.synthesize(texmgrf.fit(_photograph(64, 64), "photo"), (32, 32))


def synthesis(side: int) -> float:
    _load_kernels()
    photo = _photograph(1024, 1024)
    return timed(lambda: texmgrf.synthesize(texmgrf.fit(photo, "photo"), (side, side)))[1]


def specks(height: int, width: int) -> float:
    _load_kernels()
    photo = _photograph(height, width)
    mask = torch.zeros(height, width, dtype=torch.bool)
    for y, x, size in torch.rand(40, 3, generator=torch.manual_seed(0)).tolist():
        top = int(y * height)
        left = int(x * width)
        side = int(6 + 18 * size)
        mask[top : top + side, left : left + side] = True
    return timed(texmgrf.inpaint, photo, mask)[1]


def _write_material(folder: str, side: int) -> None:
    photo = _photograph(side, side)
    gray = photo.mean(0, keepdim=True)
    slopes = torch.stack([*torch.gradient(8 * gray[0]), torch.ones(side, side)])
    material = {"wall": photo, "normal": (fn.normalize(slopes, dim=0) + 1) / 2, "arm": 1 - photo}
    for name, planes in {**material, "rough": 1 - gray}.items():
        texmgrf.write_image(planes, f"{folder}/{name}.png")
    texmgrf.write_image(gray, f"{folder}/height.png", bits=16)


def speed() -> None:
    header("Job", "Seconds", "Peak GB")
    for side in (648, 2048):
        seconds, peak = in_new_process(synthesis, side)
        row(f"{side}x{side} from 1024x1024", f"{seconds:.1f}", f"{peak:.2f}")
    for height, width in ((1265, 1897), (4000, 6000)):
        seconds, peak = in_new_process(specks, height, width)
        row(f"40 specks in {height}x{width}", f"{seconds:.1f}", f"{peak:.2f}")
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(_write_material, folder, 4096)  # a child starts with its parent's peak
        began = time.perf_counter()
        maps = "maps=[normal.png,arm.png,rough.png,height.png]"
        command = [sys.executable, "-m", "texmgrf", "tile", "image=wall.png", maps]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        peak = peak_of(os.wait4(process.pid, 0)[2])
        seconds = time.perf_counter() - began
        row("`texmgrf tile` on 4096x4096 with four maps", f"{seconds:.1f}", f"{peak:.2f}")


def gallery(paths: list[str]) -> None:
    """One column a photograph. Tiles are rolled by half, so that their edges cross the middle."""
    line = torch.arange(384.0) - 192
    hole = torch.stack(torch.meshgrid(line, line, indexing="ij")).norm(dim=0) < 56
    columns = []
    for path in paths:
        photo = texmgrf.read_image(path)[:, :384, :384]
        more = texmgrf.synthesize(texmgrf.fit(photo, "photo"), (384, 384), tileable=True)
        tiles = [x.roll((192, 192), (1, 2)) for x in (more, texmgrf.make_tileable(photo))]
        columns.append([photo.where(~hole, 1), texmgrf.inpaint(photo, hole), *tiles])
    _save_sheet(list(zip(*columns, strict=True)), "photographs")


def _save_sheet(rows: Sequence[Sequence[Tensor]], name: str) -> None:
    small = fn.interpolate(sheet(rows)[None], scale_factor=2 / 3, mode="area")[0]
    samples = (small.permute(1, 2, 0) * 255).round().byte().numpy()
    Image.fromarray(samples).save(f"docs/images/{name}.jpg", quality=82)


def _foliage() -> Image.Image:
    """Drawn leaves on a clear ground, 384 a side."""
    random = np.random.default_rng(0)
    image = Image.new("RGBA", (1792, 1792))
    for corner in random.integers(0, 1632, (260, 2)).tolist():
        leaf = Image.new("RGBA", (160, 160))
        green = int(random.integers(100, 180))
        pen = ImageDraw.Draw(leaf)
        pen.ellipse((16, 52, 144, 108), (green // 2, green, 40), (25, 60, 25), 3)
        pen.line((20, 80, 140, 80), (190, 210, 130), 3)
        image.alpha_composite(leaf.rotate(random.uniform(0, 180)), corner)
    return image.crop((128, 128, 1664, 1664)).resize((384, 384), Image.Resampling.LANCZOS)


def _over_sky(path: str) -> Tensor:
    with Image.open(path) as cutout:
        shown = Image.alpha_composite(Image.new("RGBA", cutout.size, "lightsteelblue"), cutout)
    return torch.from_numpy(np.array(shown)[..., :3]).permute(2, 0, 1) / 255


def control(paths: list[str]) -> None:
    """A guide, a mix and a cutout, by the gallery's commands, each in a row."""
    mud, leaves, rocks = (texmgrf.read_image(path)[:, :384, :384] for path in paths)
    both = torch.cat([mud[..., :192], leaves[..., :192]], 2)
    line = torch.arange(384.0)
    is_path = (line - 192 - 70 * torch.sin(line[:, None] / 55)).abs() < 75
    guide = mud.mean((1, 2), True).where(is_path, leaves.mean((1, 2), True))
    inputs = {"ground": both, "where": guide, "leaves": leaves, "rocks": rocks}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, image in inputs.items():
            texmgrf.write_image(image, f"{name}.png")
        _foliage().save("ivy.png")
        main(["synthesize", "texture=ground.png", "guide=where.png", "output=path.png"])
        main(["synthesize", "texture=[leaves.png,rocks.png]", "size=384", "output=mix.png"])
        main(["synthesize", "texture=ivy.png", "size=384", "tileable=true", "output=hedge.png"])
        main(["tile", "image=ivy.png", "output=tiled.png"])
        tiles = [_over_sky(name).roll((192, 192), (1, 2)) for name in ("hedge.png", "tiled.png")]
        rows = [
            [both, guide, texmgrf.read_image("path.png")],
            [leaves, rocks, texmgrf.read_image("mix.png")],
            [_over_sky("ivy.png"), *tiles],
        ]
    _save_sheet(rows, "control")


if __name__ == "__main__":
    if sys.argv[1:2] == ["gallery"]:
        gallery(sys.argv[2:])
    elif sys.argv[1:2] == ["control"]:
        control(sys.argv[2:])
    else:
        speed()
