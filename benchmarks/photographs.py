"""The patch field's time and memory, and the gallery's sheet of photographs.

python -m benchmarks.photographs speed
python -m benchmarks.photographs gallery FIRST.png SECOND.png ...    # each 384x384 or more
"""

import sys
from typing import Any

import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as fn

import texmgrf
from benchmarks.common import header, in_new_process, row, sheet, timed


def _photograph(height: int, width: int) -> Tensor:
    """In color: three unrelated layers of gravel, enlarged twice and repeated."""
    gravel = fn.interpolate(texmgrf.load_texture("gravel")[None], scale_factor=2, mode="bicubic")[
        0, 0
    ]
    tile = torch.stack([gravel, (gravel + gravel.T) / 2, (gravel + gravel.flip(0)) / 2]).clamp(0, 1)
    return tile[:, torch.arange(height)[:, None] % 1024, torch.arange(width) % 1024]


def synthesis(side: int) -> float:
    texmgrf.synthesize(texmgrf.fit(_photograph(64, 64), "photo"), (32, 32))
    photo = _photograph(1024, 1024)
    return timed(lambda: texmgrf.synthesize(texmgrf.fit(photo, "photo"), (side, side)))[1]


def specks(height: int, width: int) -> float:
    texmgrf.synthesize(texmgrf.fit(_photograph(64, 64), "photo"), (32, 32))
    photo, mask = _photograph(height, width), torch.zeros(height, width, dtype=torch.bool)
    for y, x, side in torch.rand(40, 3, generator=torch.manual_seed(0)).tolist():
        mask[int(y * height) :, int(x * width) :][: int(6 + 18 * side), : int(6 + 18 * side)] = True
    return timed(texmgrf.inpaint, photo, mask)[1]


def speed() -> None:
    header("Job", "Seconds", "Peak GB")
    jobs: list[Any] = [(f"{n}x{n} from 1024x1024", synthesis, n) for n in (648, 2048)]
    jobs += [(f"40 specks in {h}x{w}", specks, h, w) for h, w in ((1265, 1897), (4000, 6000))]
    for label, *call in jobs:
        seconds, peak = in_new_process(*call)
        row(label, f"{seconds:.1f}", f"{peak:.2f}")


def gallery(paths: list[str]) -> None:
    """One column a photograph. Tiles are rolled by half, so that their edges cross the middle."""
    hole, columns = (
        (
            torch.stack(torch.meshgrid(*[torch.arange(384.0) - 192] * 2, indexing="ij")).norm(dim=0)
            < 56
        ),
        [],
    )
    for path in paths:
        photo = texmgrf.read_image(path)[:, :384, :384]
        more = texmgrf.synthesize(texmgrf.fit(photo, "photo"), (384, 384), tileable=True)
        tiles = [x.roll((192, 192), (1, 2)) for x in (more, texmgrf.make_tileable(photo))]
        columns.append([photo.where(~hole, 1), texmgrf.inpaint(photo, hole), *tiles])
    small = fn.interpolate(
        sheet(list(zip(*columns, strict=True)))[None], scale_factor=2 / 3, mode="area"
    )
    Image.fromarray((small[0].permute(1, 2, 0) * 255).round().byte().numpy()).save(
        "docs/images/photographs.jpg", quality=82
    )


if __name__ == "__main__":
    gallery(sys.argv[2:]) if sys.argv[1:2] == ["gallery"] else speed()
