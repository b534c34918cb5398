"""`texmgrf detect`: folders of images, its table and its page."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import texmgrf
from tests.cli.helpers import rows_of
from tests.helpers import flawed
from texmgrf.cli import main
from texmgrf.io.reading import read_picture


@pytest.mark.usefixtures("in_a_folder")
def test_detect_carries_on_past_a_broken_file(weave, restorer, capsys):
    damaged = weave[:, 96:, :96].clone()
    damaged[:, 40:56, 30:46] = 0.5
    texmgrf.write_image(damaged, "parts/a.png")
    texmgrf.write_image(weave[:, 96:, 96:], "parts/a.tif")
    Path("parts/0.png").touch()
    texmgrf.save(restorer, "m")
    for _ in range(2):  # the second run must not inspect the first one's overlays
        main(["detect", "model=m", "image=parts", "output=parts/found"])
    assert "0.png" in capsys.readouterr().err
    rows = rows_of("parts/found/defects.csv")
    assert [(row["defective"], bool(row["error"])) for row in rows] == [
        ("", True),
        ("yes", False),
        ("no", False),
    ]
    assert texmgrf.read_image("parts/found/a.png.overlay.png").shape == (3, 96, 96)


def defects_by_file(folder):
    with Path(folder, "defects.csv").open(encoding="utf-8-sig") as table:
        return {row["file"]: row for row in csv.DictReader(table)}


def test_the_command_on_mvtecs_layout_and_again_on_other_files(
    swatches, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    for index, part in enumerate(swatches):
        texmgrf.write_image(part, f"set/{'train' if index < 7 else 'test'}/good/{index}.png")
    spotted = flawed(swatches[8], "spot")
    texmgrf.write_image(spotted, "set/test/spot/<b>&.png")
    texmgrf.write_image((spotted != swatches[8]).float(), "set/ground_truth/spot/<b>&_mask.png")
    main(["detect", "image=set", "output=found", "masks=true"])
    assert "Image AUROC 1.000, AP 1.000.\nPixel AUROC 0.99" in capsys.readouterr().out.replace(
        "l AUROC 1.00", "l AUROC 0.99"
    )
    width, height, left, top = map(
        int, re.split("[x+]", defects_by_file("found")["spot/<b>&.png"]["boxes"])
    )
    assert left < 58 and top < 58 and 63 < left + width < 100 and 63 < top + height < 100
    page = Path("found/report.html").read_text()
    assert page.index("spot/&lt;b&gt;&amp;.png") < page.index("good/7.png")
    assert read_picture("found/maps/spot/<b>&.tif").samples.dtype == np.float32

    Path("new").mkdir()
    Path("found/mine.png").touch()
    pages = [Image.fromarray((x[0] * 255).byte().numpy()) for x in (swatches[8], spotted)]
    pages[0].save("new/stack.tif", save_all=True, append_images=pages[1:])
    Image.merge("LA", [pages[1], Image.new("L", (120, 120), 100)]).save("new/faint.png")
    pages[0].save("new/gray.webp", quality=95)
    main(["detect", "image=new", "model=found/model.safetensors", "output=found"])
    verdicts = {name: row["defective"] for name, row in defects_by_file("found").items()}
    assert verdicts == {
        "faint.png": "",
        "gray.webp": "no",
        "stack.tif page 1": "no",
        "stack.tif page 2": "yes",
    }
    assert not list(Path("found").glob("*/**/*.png"))
    assert Path("found/mine.png").exists()
    assert texmgrf.detect_defects(
        "new/stack.tif", texmgrf.load("found/model.safetensors")
    ).pred_label
