"""The rule for outputs, in each command: no file is lost or learned from by accident."""

import errno
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import texmgrf
from tests.cli.helpers import refusal, rows_of
from tests.helpers import QUICK
from texmgrf.cli import main
from texmgrf.cli.owners import Owner
from texmgrf.cli.results import staged
from texmgrf.report.assessment import ToneAssessment
from texmgrf.support.partials import partial_in

TRAIN = ["train", "recipe=photo", "size=24"]
PAIRWISE = ["train", "recipe=pairwise", *QUICK["pairwise"], "size=24"]
SYNTHESIZE = ["synthesize", "size=24"]
CLASSIFY = ["classify", "classes=classes", "method=patterns"]
# Each command line, and the last file that it writes.
RUNS = {
    "train": ([*TRAIN, "texture=in/a.png", "output=out"], "report.html"),
    "variants": ([*SYNTHESIZE, "texture=in/a.png", "count=2", "output=out/v.png"], "v_1.png"),
    "maps": ([*SYNTHESIZE, "texture=in/a.png", "maps=in/b.png", "output=out/v.png"], "v_b.png"),
    "tile": (["tile", "image=in/a.png", "maps=in/b.png", "output=out"], "b.png"),
    "inpaint": (["inpaint", "image=in", "mask=hole.png", "output=out"], "b.png"),
    "classify": ([*CLASSIFY, "image=in", "output=out"], "predictions.csv"),
}


@pytest.fixture(autouse=True)
def with_small_images(in_a_folder, weave, gravel):
    for name, image in {"a": weave, "b": gravel}.items():
        texmgrf.write_image(image[:, :48, :48], f"in/{name}.png")
        texmgrf.write_image(image[:, 48:96, :48], f"classes/{name}/0.png")
    hole = np.zeros((48, 48), bool)
    hole[20:26, 20:26] = True
    texmgrf.write_image(hole, "hole.png")


@pytest.fixture
def quick_reports(monkeypatch):
    monkeypatch.setattr(ToneAssessment, "page", lambda _, title, command, training: command)
    monkeypatch.setattr(ToneAssessment, "metrics", lambda _: {"score": 0.0})


def contents(folder="out"):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if path.suffix != ".lock"}


def fill_the_disk_at(name, monkeypatch):
    replace = Path.replace

    def failing(path, target):
        if Path(target).name == name:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", failing)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_reports")
@pytest.mark.parametrize("kind", RUNS)
def test_results_change_together_and_replace_only_their_like(kind, capsys, monkeypatch):
    command, last = RUNS[kind]
    Path("out").mkdir()
    shutil.copy("hole.png", f"out/{last}")
    assert "did not write it" in refusal(capsys, *command)
    assert contents() == {Path("out", last): Path("hole.png").read_bytes()}

    Path("out", last).unlink()
    main(command)
    first = contents()
    with monkeypatch.context() as patch:
        fill_the_disk_at(last, patch)
        said = refusal(capsys, *command, "seed=1").splitlines()[-1]
    assert f"Cannot write {Path('out', last)}: No space" in said.replace(
        f"{Path.cwd()}{os.sep}", ""
    )
    assert contents() == first

    if sys.platform != "win32":  # as a killed run leaves the folder
        partial_in(Path("out")).write_text("half")
    main([*command, "seed=1"])
    assert contents().keys() == first.keys()

    with Path("out", last).open("ab") as file:
        file.write(b"edited")
    assert "edited since" in refusal(capsys, *command)


@pytest.mark.usefixtures("quick_reports")
@pytest.mark.parametrize(
    ("command", "result"),
    [
        ([*SYNTHESIZE, "texture=in", "output=in/0.png"], "in/0.png"),
        ([*TRAIN, "texture=in", "output=in/0"], "in/0/synthesis.png"),
    ],
)
def test_a_result_among_the_sources_is_not_learned_from(command, result):
    main(command)
    first = Path(result).read_bytes()
    main(command)
    assert Path(result).read_bytes() == first


@pytest.mark.parametrize(
    "line",
    [
        "synthesize texture=in output=link.png",
        "synthesize texture=[hole.png,in] output=in/b.png",
        "synthesize texture=in/a.png exclude=hole.png output=hole.png",
        "order texture=in/a.png output=link.png",
        "train recipe=photo texture=in/synthesis.png output=in",
        "inpaint image=in/a.png mask=hole.png output=in/a.png",
        "inpaint image=link.png mask=hole.png output=linked/a.png",
        "inpaint image=in/a.png mask=hole.png output=linked",
        "inpaint image=in/a.png mask=hole.png output=hole.png",
        "inpaint image=weave.png mask=masks output=masks/weave.png",
        "tile image=weave.png maps=in/b.png output=in",
    ],
)
def test_no_command_replaces_an_input(line, capsys):
    Path("link.png").symlink_to("in/a.png")
    Path("linked").symlink_to("in")
    shutil.copy("in/a.png", "in/synthesis.png")
    texmgrf.write_image(np.eye(96), "masks/weave.png")
    before = {path: path.read_bytes() for path in Path().rglob("*.png")}
    assert "is an input" in refusal(capsys, *line.split())
    assert {path: path.read_bytes() for path in Path().rglob("*.png")} == before


@pytest.mark.parametrize(
    ("line", "default"),
    [
        ("synthesize texture=in/a.png size=24", "synthesis.png"),
        ("inpaint image=in/a.png mask=hole.png", "filled.png"),
        ("order texture=in/a.png most=2 queries=20", "order.png"),
    ],
)
def test_a_default_output_is_replaced_only_if_unchanged_or_named(line, default, capsys):
    main(line.split())
    main(line.split())
    Path(default).write_text("edited")
    assert "edited since" in refusal(capsys, *line.split())
    assert Path(default).read_text() == "edited"
    main([*line.split(), f"output={default}"])
    assert Path(default).read_bytes().startswith(b"\x89PNG")


def test_a_default_output_of_one_file_is_not_learned_from(monkeypatch):
    monkeypatch.chdir("in")
    main([*SYNTHESIZE, "texture=.", "output=../before.png"])
    main([*SYNTHESIZE, "texture=a.png"])
    main([*SYNTHESIZE, "texture=.", "output=../after.png"])
    assert Path("../before.png").read_bytes() == Path("../after.png").read_bytes()


def test_fills_inside_a_folder_are_left_out_unless_it_holds_nothing_else(fill):
    fill("in/a.png", "in/fixed.png", "mask=hole.png")
    assert "2 of 2" in fill("in", "in/first", "mask=hole.png")
    assert "2 of 2" in fill("in", "in/second", "mask=hole.png")
    assert "2 of 2" in fill("in/first", "again", "mask=hole.png")


def test_one_commands_results_are_safe_from_another(fill, capsys):
    fill("in/a.png", "out/", "mask=hole.png")
    assert "did not write it" in refusal(capsys, "tile", "image=in/a.png", "output=out")


def test_a_file_without_a_record_is_the_users_however_like_a_result_it_is(capsys):
    main(["tile", "image=in/b.png", "output=out"])
    shutil.copytree("out", "copied", ignore=shutil.ignore_patterns(".*"))
    assert "did not write it" in refusal(capsys, "tile", "image=in/b.png", "output=copied")


def test_simultaneous_runs_may_add_to_one_folder():
    owner = Owner("job")
    with staged(owner, Path("out"), ()) as first:
        first.path("a").write_text("first")
        with staged(owner, Path("out"), ()) as second:
            second.path("b").write_text("second")
            second.commit()
        first.commit()
    assert set(owner.results_in(Path("out"))) == {"a", "b"}
    assert Path("out/a").read_text() == "first"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_odd_names_are_filled_and_classified(fill):
    odd = os.fsdecode(b"\xff")
    shutil.copy("in/a.png", f"in/{odd}.png")
    shutil.copy("in/a.png", "in/" + "n" * 255)
    assert "4 of 4" in fill("in", f"out{odd}", "mask=hole.png")
    Path("classes/a").rename(f"classes/{odd}")
    main([*CLASSIFY, "image=in"])
    assert len(rows_of("classified/predictions.csv")) == 4


def test_a_tiny_example_is_named_and_skipped(gravel, capsys):
    texmgrf.write_image(gravel[:, :12, :12], "classes/a/icon.png")
    main(CLASSIFY)
    assert "Skipping a/icon.png" in capsys.readouterr().err
    classes = {"a": "classes/a", "b": "classes/b"}
    assert texmgrf.Classifier.fit(classes, method="patterns").predict("in/a.png") == ["a"]


def test_classifying_nothing_keeps_the_last_predictions(capsys):
    main([*CLASSIFY, "image=in", "output=out"])
    before = contents()
    Path("broken.png").write_text("no image")
    assert "still those" in refusal(capsys, *CLASSIFY, "image=broken.png", "output=out")
    assert contents() == before


def test_gather_keeps_a_users_table(capsys):
    Path("sweep/0/.hydra").mkdir(parents=True)
    Path("sweep/0/.hydra/overrides.yaml").write_text("[damaged")
    Path("sweep/sweep.csv").write_text("mine")
    assert "did not write it" in refusal(capsys, "gather", "sweep=sweep")
    assert Path("sweep/sweep.csv").read_text() == "mine"


@pytest.mark.usefixtures("quick_reports")
def test_a_run_that_cannot_write_its_results_resumes(capsys, monkeypatch):
    command = [*PAIRWISE, "texture=weave.png"]
    with monkeypatch.context() as patch:
        fill_the_disk_at("report.html", patch)
        refusal(capsys, *command, "output=out")
    assert list(contents()) == [Path("out/checkpoint.safetensors")]
    main([*command, "output=out"])
    assert "Resuming" in capsys.readouterr().err
    assert not Path("out/checkpoint.safetensors").exists()


def test_samples_write_through_no_link():
    Path("samples").mkdir()
    Path("samples/photo.png").symlink_to("../absent.png")
    main(["samples"])
    assert not Path("absent.png").exists()


@pytest.mark.usefixtures("quick_reports")
@pytest.mark.parametrize("command", [TRAIN, PAIRWISE])
def test_train_writes_its_synthesis_at_the_sources_depth(command):
    Image.fromarray(30000 + np.array(Image.open("in/b.png"), np.uint16) // 8).save("deep.png")
    main([*command, "texture=deep.png", "output=out"])
    values = np.array(Image.open("out/synthesis.png"))
    assert values.dtype == np.uint16
    assert 29990 <= values.min() < values.max() <= 30040
