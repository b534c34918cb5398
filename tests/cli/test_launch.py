"""What every command shares: help, keys, notices and one-line errors."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import texmgrf
from tests.cli.helpers import refusal
from texmgrf.cli import main
from texmgrf.cli.launch import COMMANDS

pytestmark = pytest.mark.usefixtures("in_a_folder")


def test_commands_name_the_settings_that_they_leave_idle(capsys, model):
    main(["train", "texture=weave.png", "recipe=inspection", "size=64"])
    assert "size has no effect" in capsys.readouterr().err
    texmgrf.save(model, "model")
    main(["synthesize", "model=model", "recipe=paper", "size=8"])
    assert "recipe has no effect on a saved model" in capsys.readouterr().err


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
        (["train", "size=big"], "size=512"),
        (["train", "size=[1,"], "size=[1,"),
        (["train", "threads=0"], "threads is 0"),
        (["train", "--multirun", "weave.png"], "needs a key"),
        (["train", "-m", "seed=0,1", "--cfg", "job"], "without -m"),
        (["train", "device=abacus"], "abacus"),
        (["train", "texture=D14"], "TEXMGRF_DATA"),
        (["train", "hydra.run.dir=weave.png/run"], "weave.png"),
        (["order", "texture=weave.png", "densities=3"], "mixed"),
        (["classify", "classifier=c", "image=weave.png", "invariant=true"], "classes=FOLDER"),
        (["train", "--texture", "brick"], "texture=VALUE"),
        (["train", "+quantiser.levels=16"], "Did you mean 'quantizer'"),
        (["train", "holdout=0,1"], "decimal"),
        (["train", "step._target_=absent.Step"], "PYTHONPATH"),
        (["train", "imports=absent"], "PYTHONPATH"),
        (["synthesize", "model=."], "a folder"),
        (["synthesize"], "texture=FILE"),
        (["synthesize", "model=weave.png"], "Cannot load weave.png"),
    ],
)
def test_bad_input_gets_one_line(arguments, hint, capsys, monkeypatch):
    monkeypatch.delenv("TEXMGRF_DATA", raising=False)
    [line] = refusal(capsys, *arguments).splitlines()
    assert hint in line


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)])
def test_help_fits_a_screen_and_has_an_example(command, capsys):
    with pytest.raises(SystemExit, match=r"^0?$"):
        main([*command, "--help"])
        raise SystemExit
    lines = capsys.readouterr().out.rstrip().splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    assert any(line.startswith("Example: texmgrf") for line in lines)


def test_a_null_group_points_to_none(capsys):
    assert "none, thesis" in refusal(capsys, "train", "convergence=null")


def test_a_command_imports_the_modules_it_is_given(model, monkeypatch):
    texmgrf.save(model, "m")
    Path("own_features.py").write_text("open('imported', 'w').close()")
    monkeypatch.syspath_prepend(Path.cwd())
    main(["synthesize", "model=m", "size=[16,16]", "imports=own_features"])
    assert Path("imported").exists()


def test_help_and_a_mistyped_key_need_no_torch_and_only_commands_set_the_spin_count():
    code = """
import contextlib, os, sys, texmgrf.cli
assert "GOMP_SPINCOUNT" not in os.environ
for arguments in (["train", "--help"], ["train", "textur=x"]):
    with contextlib.suppress(SystemExit):
        texmgrf.cli.main(arguments)
assert "torch" not in sys.modules and os.environ["GOMP_SPINCOUNT"]
"""
    plain = {key: value for key, value in os.environ.items() if "OMP_" not in key}
    subprocess.run([sys.executable, "-c", code], env=plain, check=True)


def test_another_commands_key_is_refused_with_this_ones(capsys):
    for key in ("image", "+image"):
        assert "Did you mean 'texture'" in refusal(capsys, "train", f"{key}=cloth.png")
    assert "'+'" not in refusal(capsys, "train", "zzz=1")
    main(["inpaint", "seed=1", "--version"])
    assert capsys.readouterr().out.startswith("texmgrf ")


def test_a_key_that_nothing_reads_gets_a_notice(capsys):
    said = refusal(capsys, "tile", "image=none.png", "+seeds=1", "+mine=2", "seed=${mine}")
    assert "Nothing reads the key 'seeds', so it has no effect. Did you mean 'seed'?" in said
    assert "mine" not in said


@pytest.mark.parametrize("command", ["tile", "detect"])
@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "memory has run out"),
        (RuntimeError("DefaultCPUAllocator: can't allocate memory: ..."), "memory has run out"),
        (OSError(errno.ENOSPC, "No space left on device", "a.png"), "Free some space"),
    ],
)
def test_the_machines_troubles_get_one_line(command, error, words, capsys, monkeypatch):
    def fail(config):
        raise error

    monkeypatch.setattr(f"texmgrf.cli.{command}.run", fail)
    [line] = refusal(capsys, command, "image=weave.png").splitlines()
    assert words in line
