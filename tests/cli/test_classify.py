"""`texmgrf classify`: folders of classes, its tables and its advice."""

import re
from pathlib import Path

import pytest
import torch

import texmgrf
from tests.cli.helpers import rows_of
from tests.helpers import views
from texmgrf.cli import main


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_folder")
def test_classify_learns_from_folders_and_writes_safe_tables(weave, gravel, capsys):
    for name, image in {"weave": weave, "=gravel": gravel}.items():
        texmgrf.write_image(image[:, :96, :96], f"train/{name}/a.png")
        texmgrf.write_image(image[:, 150:, 150:], f"test/{name}/1-2.png")
    Path("train/weave/Thumbs.db").write_text("not an image")
    texmgrf.write_image(torch.zeros(1, 32, 32), "train/weave/flat.png")
    Path("train/weave").rename("elsewhere")
    Path("train/weave").symlink_to("../elsewhere")
    Path("elsewhere/circle").symlink_to("../train")
    Path("test/weave/cut.png").write_bytes(Path("weave.png").read_bytes()[:99])
    main(["classify", "classes=train", "image=test"])
    assert re.findall(r"Skipping weave/(\w+)", capsys.readouterr().err) == ["flat", "cut"]
    rows = rows_of("classified/predictions.csv")
    found = [(row["file"], row["predicted"], bool(row["error"])) for row in rows]
    expected = [("'=gravel/1-2.png", "'=gravel", False), ("weave/1-2.png", "weave", False)]
    assert found == [*expected, ("weave/cut.png", "", True)]
    assert rows_of("classified/confusion.csv")[1] == {
        "truth": "weave",
        "'=gravel": "0",
        "weave": "1",
    }
    main(
        ["classify", "classifier=classified/classifier.safetensors", "image=weave.png", "output=b"]
    )
    assert [path.name for path in Path("b").glob("[!.]*")] == ["predictions.csv"]


def test_the_command_suggests_patterns_where_the_default_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, gains in ("grass", (1, 0.3)), ("gravel", (0.3, 1)):
        for index, gain in enumerate(gains):
            texmgrf.write_image(
                views(name, 64 * index)[0][:, :64, :64] * gain, f"in/{name}/{index}.png"
            )
    main(["classify", "classes=in"])
    assert "try method=patterns" in capsys.readouterr().err
