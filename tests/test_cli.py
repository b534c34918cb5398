import json
import shlex
from html import unescape
from pathlib import Path

import pytest
import torch
from hydra.core.hydra_config import HydraConfig

import texmgrf
from tests.helpers import QUICK
from texmgrf.cli import main
from texmgrf.cli.launch import COMMANDS

TRAIN = ["train", *QUICK["default"], "size=[64,64]"]
AWKWARD = "é [1], (a) 'b' & <i>=${x}"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, weave):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    texmgrf.write_image(weave[:, :96, :96], "weave.png")
    yield
    HydraConfig.instance().cfg = None


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == 2
    return capsys.readouterr().err


def test_train_writes_its_files_and_a_command_that_repeats_it(capsys):
    Path("weave.png").rename(f"{AWKWARD}.png")
    main([*TRAIN, f"texture={AWKWARD}.png"])
    [run] = Path("outputs").glob("*/*")
    assert str(run) in capsys.readouterr().out
    names = {"model.safetensors", "synthesis.png", "metrics.json", "report.html", ".hydra"}
    assert {path.name for path in run.iterdir()} == names
    assert json.loads((run / "metrics.json").read_text())["texture"] == f"{AWKWARD}.png"
    page = (run / "report.html").read_text()
    assert "<i>" not in page
    assert page.count("<img") == page.count('src="data:image/png') > 5

    command = shlex.split(unescape(page.split("<pre>")[1].split("</pre>")[0]))
    main([*command[1:], "hydra.run.dir=again, [2]"])
    assert Path("again, [2]/synthesis.png").read_bytes() == (run / "synthesis.png").read_bytes()


def test_synthesize_leaves_only_its_output(model):
    texmgrf.save(model, "a b.safetensors")
    main(
        ["synthesize", "model=a b.safetensors", "size=[33,47]", "tileable=true", "output=x,[é].png"]
    )
    expected = texmgrf.synthesize(model, (33, 47), tileable=True)
    torch.testing.assert_close(texmgrf.read_image("x,[é].png"), expected, atol=1 / 255, rtol=0)
    assert len(list(Path().iterdir())) == 3


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["trian"], "Did you mean 'train'"),
        (["train", "texture=brik"], "Did you mean 'brick'"),
        (["train", "texture=weeve.png"], "Did you mean 'weave.png'"),
        (["train", "recipe=papr"], "Did you mean 'paper'"),
        (["train", "selectors=[gld,filter]"], "Did you mean 'filters'"),
        (["train", "textur=brick"], "Did you mean 'texture'"),
        (["train", "levels=4"], "Did you mean 'quantizer.levels'"),
        (["train", "quantizer.levels=1000"], "2 to 256"),
        (["train", "size=256"], "(height, width)"),
        (["train", "size=[1,"], "size=[1,"),
        (["train", "device=abacus"], "abacus"),
        (["train", "texture=D14"], "TEXMGRF_DATA"),
        (["train", "hydra.run.dir=weave.png/run"], "weave.png"),
        (["synthesize"], "model is missing"),
        (["synthesize", "model=weave.png"], "Cannot load weave.png"),
    ],
)
def test_bad_input_gets_one_line(arguments, hint, capsys, monkeypatch):
    monkeypatch.delenv("TEXMGRF_DATA", raising=False)
    [line] = refusal(capsys, *arguments).splitlines()
    assert hint in line


def test_an_unwritable_output_is_found_before_the_work(model, capsys, monkeypatch):
    texmgrf.save(model, "m")
    monkeypatch.setattr("texmgrf.cli.synthesize.synthesize", None)
    assert "Cannot write" in refusal(capsys, "synthesize", "model=m", "output=weave.png/out.png")
    assert ".png" in refusal(capsys, "synthesize", "model=m", "output=out.xyz")


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)])
def test_help_fits_a_screen_and_has_an_example(command, capsys):
    with pytest.raises(SystemExit, match=r"^0?$"):
        main([*command, "--help"])
        raise SystemExit
    lines = capsys.readouterr().out.rstrip().splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    assert any(line.startswith("Example: texmgrf") for line in lines)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_on_windows(encoding, capsys):
    text = "# @package _global_\ndefaults:\n  - paper\n  - _self_\nrecipe:\n  steps: 7\n"
    Path("mine/recipe").mkdir(parents=True)
    Path("mine/recipe/win.yaml").write_text(text, encoding=encoding, newline="\r\n")
    assert texmgrf.load_recipe("mine/recipe/win.yaml").steps == 7
    for how in (["recipe=mine/recipe/win.yaml"], ["--config-dir", "mine", "recipe=win"]):
        main(["train", *how, "--cfg", "job"])
        assert "\n  steps: 7" in capsys.readouterr().out


def test_fit_works_inside_a_users_hydra_program():
    import hydra

    Path("own.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.3"):
        assert texmgrf.load_recipe("paper").name == "paper"
        assert hydra.compose("own").answer == 42
