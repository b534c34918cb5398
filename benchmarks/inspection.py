"""`recipe=inspection`: its time and memory, and how well its threshold keeps its promise.

python -m benchmarks.inspection speed
python -m benchmarks.inspection alarms D1 D9 ...    # textures of 640x640, or their files

`texmgrf detect image=FOLDER` measures a real set.
"""

import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import torch
from torch import Tensor

import texmgrf
from benchmarks.common import header, in_new_process, row, timed

_PIECE_SIDE = 128
_SMALL_SIDE = 64
_SPLITS = 2  # of a scan's pieces into learned and tested ones
_LEARNED_PIECES = 16


def _surface(height: int, width: int, seed: int) -> Tensor:
    """Gravel, mirrored as often as needed, at a phase and light of its own."""
    gravel = texmgrf.load_texture("gravel")[0]
    rows, columns = ((torch.arange(n) + 37 * seed) % 1024 for n in (height, width))
    mirrored = gravel[rows.minimum(1023 - rows)][:, columns.minimum(1023 - columns)]
    light = 1 - seed % 7 / 20
    return mirrored[None].mul_(light)


def _part(height: int, width: int, seed: int) -> Tensor:
    """A round part on a dark belt, a little off center."""
    y = torch.linspace(-1, 1, height)[:, None] + seed % 3 / 100
    x = torch.linspace(-1, 1, width) + seed % 5 / 100
    belt = 0.08 + 0.01 * torch.randn(height, width, generator=torch.manual_seed(seed))
    return _surface(height, width, seed).where(torch.hypot(y, x) < 0.85, belt)


_Draw = Callable[[int, int, int], Tensor]


def learning(folder: str) -> float:
    model, seconds = timed(texmgrf.fit, f"{folder}/good", "inspection")
    texmgrf.save(model, f"{folder}/model")
    return seconds


def inspecting(folder: str, draw: _Draw, height: int, width: int, repeats: int) -> float:
    model = texmgrf.load(f"{folder}/model")
    image = draw(height, width, 300)
    return min(timed(texmgrf.detect_defects, image, model)[1] for _ in range(repeats))


def _report(label: str, job: Callable[..., float], *arguments: object) -> None:
    seconds, peak = in_new_process(job, *arguments)
    row(label, f"{seconds:.2f}", f"{peak:.2f}")


def speed() -> None:
    header("Job", "Seconds", "Peak GB")
    for kind, draw in (("plain surfaces", _surface), ("whole parts", _part)):
        with tempfile.TemporaryDirectory() as folder:
            for seed in range(200):
                texmgrf.write_image(draw(1024, 1024, seed), f"{folder}/good/{seed}.bmp")
            _report(f"Learning from 200 {kind} of 1024x1024", learning, folder)
            megabytes = Path(folder, "model").stat().st_size / 1e6
            _report(f"Inspecting one ({megabytes:.1f} MB)", inspecting, folder, draw, 1024, 1024, 5)
            if draw is _surface:
                _report("Inspecting 4096x20000", inspecting, folder, draw, 4096, 20000, 1)


def _pieces(image: Tensor, side: int) -> Tensor:
    """Cut a (C, H, W) image into (N, C, side, side) pieces that do not overlap."""
    return image.unfold(1, side, side).unfold(2, side, side).flatten(1, 2).transpose(0, 1)


def _flagged_share(pieces: Tensor, model: texmgrf.TextureModel) -> float:
    return float(texmgrf.detect_defects(pieces, model).pred_label.float().mean())


def _alarms(scan: Tensor, seed: int) -> Tensor:
    """The shares of clean pieces that are flagged, in the order of the table's columns."""
    pieces = _pieces(scan, _PIECE_SIDE)
    pieces = pieces[torch.randperm(len(pieces), generator=torch.manual_seed(seed))]
    tested = pieces[_LEARNED_PIECES:]
    of_many = texmgrf.fit(pieces[:_LEARNED_PIECES], "inspection")
    halves = scan.chunk(2, 1)
    of_one = texmgrf.fit(halves[seed % 2], "inspection")
    shares = [
        _flagged_share(tested, of_many),
        _flagged_share(tested[..., :_SMALL_SIDE, :_SMALL_SIDE], of_many),
        _flagged_share(_pieces(halves[1 - seed % 2], _PIECE_SIDE), of_one),
    ]
    return torch.tensor(shares)


def alarms(names: Sequence[str]) -> None:
    header("Scan", "From 16 pieces", "The same, on 64x64", "From the scan's other half")
    table = []
    for name in names:
        scan = texmgrf.load_texture(name)
        table.append(torch.stack([_alarms(scan, seed) for seed in range(_SPLITS)]).mean(0))
        row(name, *(f"{share:.0%}" for share in table[-1].tolist()))
    row("Mean", *(f"{share:.1%}" for share in torch.stack(table).mean(0).tolist()))


if __name__ == "__main__":
    if sys.argv[1:2] == ["alarms"]:
        alarms(sys.argv[2:])
    else:
        speed()
