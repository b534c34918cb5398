"""The patch field's time and memory, and the gallery's sheet of photographs.

python -m benchmarks.photographs speed
python -m benchmarks.photographs gallery FIRST.png SECOND.png ...    # each 384x384 or more
"""

import sys

import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import header, in_new_process, row, sheet, timed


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


def speed() -> None:
    header("Job", "Seconds", "Peak GB")
    for side in (648, 2048):
        seconds, peak = in_new_process(synthesis, side)
        row(f"{side}x{side} from 1024x1024", f"{seconds:.1f}", f"{peak:.2f}")
    for height, width in ((1265, 1897), (4000, 6000)):
        seconds, peak = in_new_process(specks, height, width)
        row(f"40 specks in {height}x{width}", f"{seconds:.1f}", f"{peak:.2f}")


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
    rows = list(zip(*columns, strict=True))
    small = fn.interpolate(sheet(rows)[None], scale_factor=2 / 3, mode="area")[0]
    samples = (small.permute(1, 2, 0) * 255).round().byte().numpy()
    Image.fromarray(samples).save("docs/images/photographs.jpg", quality=82)


if __name__ == "__main__":
    if sys.argv[1:2] == ["gallery"]:
        gallery(sys.argv[2:])
    else:
        speed()
