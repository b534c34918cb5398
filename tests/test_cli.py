import csv
import json
import os
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from html import unescape
from pathlib import Path

import numpy as np
import pytest
import torch
from hydra.core.hydra_config import HydraConfig
from PIL import ImageCms

import texmgrf
from tests.helpers import QUICK, TRAIN
from texmgrf.cli import main
from texmgrf.cli.launch import COMMANDS
from texmgrf.images.metadata import Metadata
from texmgrf.images.picture import Picture
from texmgrf.images.reading import read_picture
from texmgrf.images.writing import write_picture
from texmgrf.recipes.composing import CONF, compose
from texmgrf.recipes.named import build_recipe
from texmgrf.report.scores import patch_distance

AWKWARD = "é [1], (a) 'b' & <i>=${x}"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, weave):
    """Works in a new folder with a small weave.png, and clears Hydra's state afterward."""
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
    Path("my conf/step").mkdir(parents=True)
    Path("my conf/step/mine.yaml").write_text("_target_: texmgrf.learning.Ratio")
    main([*TRAIN, f"texture={AWKWARD}.png", "--config-dir", "my conf", "step=mine"])
    [run] = Path("outputs").glob("*/*")
    assert str(run) in capsys.readouterr().out
    names = {"model.safetensors", "synthesis.png", "metrics.json", "report.html", ".hydra"}
    assert {path.name for path in run.iterdir()} == names
    assert json.loads((run / "metrics.json").read_text())["texture"] == f"{AWKWARD}.png"
    page = (run / "report.html").read_text()
    assert "<i>" not in page
    assert page.count("<img") == page.count('src="data:image/png') > 5

    command = shlex.split(unescape(page.split("<pre>")[1].split("</pre>")[0]))
    assert "config_dir='my conf'" in command
    main([*command[1:], "hydra.run.dir=again, [2]"])
    assert Path("again, [2]/synthesis.png").read_bytes() == (run / "synthesis.png").read_bytes()


def test_the_report_shows_the_field_that_made_the_picture():
    main([*TRAIN, "texture=weave.png", "output=run"])
    page = Path("run/report.html").read_text()
    model = texmgrf.load("run/model.safetensors")
    pairs = sum(len(feature.sites) == 2 for feature in model.layout_field.features)
    for words in ("own sample", "Refined", "MinimumLikelihood", f"{pairs} pairs over the source"):
        assert words in page
    assert sum(map(int, re.findall(r">(\d+)%</text>", page))) == pytest.approx(100, abs=3)
    made = texmgrf.read_image("run/synthesis.png")
    torch.testing.assert_close(made, texmgrf.synthesize(model, (64, 64)), atol=1 / 255, rtol=0)


def test_the_report_and_a_notice_say_when_no_field_was_sampled(capsys):
    main([*TRAIN, "texture=weave.png", "output=run", "multiscale.labels=0"])
    assert "No field was sampled" in Path("run/report.html").read_text()
    assert "selectors reaches model.field, but not the picture" in capsys.readouterr().err


def test_commands_name_the_settings_that_they_leave_idle(capsys, model):
    main(["train", "texture=weave.png", "recipe=inspection", "size=64"])
    assert "size has no effect" in capsys.readouterr().err
    texmgrf.save(model, "model")
    main(["synthesize", "model=model", "recipe=paper", "size=8"])
    assert "recipe has no effect on a saved model" in capsys.readouterr().err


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
        (["train", "size=big"], "size=512"),
        (["train", "size=[1,"], "size=[1,"),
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
    assert texmgrf.load_recipe("win", "config_dir=mine").steps == 7
    for how in (["recipe=mine/recipe/win.yaml"], ["--config-dir", "mine", "recipe=win"]):
        main(["train", *how, "--cfg", "job"])
        assert "\n  steps: 7" in capsys.readouterr().out


def test_fit_works_inside_a_users_hydra_program():
    import hydra

    Path("own.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.3"):
        assert texmgrf.load_recipe("paper").name == "paper"
        assert hydra.compose("own").answer == 42


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_inpaint_keeps_known_pixels_depth_alpha_and_profile(plaid, color_restorer, dtype, suffix):
    most = np.iinfo(dtype).max
    samples = (plaid[:, 96:160, :64].permute(1, 2, 0).numpy() * most).astype(dtype)
    alpha = np.linspace(0, most, 64 * 64).reshape(64, 64).astype(dtype)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    hole = np.zeros((64, 64), bool)
    hole[40:50, 20:36] = True
    write_picture(Picture(samples * ~hole[..., None], alpha, Metadata(profile)), f"in{suffix}")
    texmgrf.write_image(hole, "hole.png")
    texmgrf.save(color_restorer, "m")
    main(["inpaint", f"image=in{suffix}", "mask=hole.png", "model=m", f"output=out{suffix}"])
    result = read_picture(f"out{suffix}")
    assert (result.samples.dtype, result.metadata.profile) == (dtype, profile)
    np.testing.assert_array_equal(result.alpha, alpha)
    np.testing.assert_array_equal(result.samples[~hole], samples[~hole])
    assert np.abs(result.samples[hole] / most - samples[hole] / most).mean() < 0.08


def test_denoise_estimates_the_noise(weave, restorer, capsys):
    truth = weave[:, 96:160, :64]
    texmgrf.write_image(truth + 0.08 * torch.randn_like(truth), "noisy.png", bits=16)
    texmgrf.save(restorer, "m")
    main(["denoise", "image=noisy.png", "model=m"])
    assert "Estimated sigma: 0.0" in capsys.readouterr().err
    assert (texmgrf.read_image("denoised.png") - truth).std() < 0.05


def test_order_prints_its_estimate_and_plots_the_curves(capsys):
    main(["order", "texture=weave.png", "most=8", "densities=[mixed,delta]"])
    assert "mixed: order " in capsys.readouterr().out
    assert texmgrf.read_image("order.png").shape[2] == 840


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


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
    assert [path.name for path in Path("b").iterdir()] == ["predictions.csv"]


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


def test_a_failed_job_loses_no_other_and_the_sweep_is_gathered(capsys):
    sweep = [*TRAIN, "texture=absent.png,weave.png", "-m", "hydra.sweep.dir=a sweep"]
    assert "absent.png" in refusal(capsys, *sweep)
    main(["gather", "sweep=a sweep"])
    failed, finished = rows_of("a sweep/sweep.csv")
    assert "not a file" in failed["error"]
    assert float(finished["score"]) > 0
    assert 0 < float(finished["order_distance"]) < 0.8
    assert texmgrf.read_image("a sweep/sweep.png").std() > 0.1

    # As if another sweep into the same folder had been killed.
    Path("a sweep/1/.hydra/overrides.yaml").write_text("[texture=other.png]")
    main(["gather", "sweep=a sweep"])
    assert rows_of("a sweep/sweep.csv")[1]["error"] == "unfinished"


@pytest.mark.parametrize(
    "path", sorted(CONF.glob("*/*.yaml")), ids=lambda p: f"{p.parent.name}={p.stem}"
)
def test_every_config_builds_a_recipe(path):
    group = path.parent.name
    name = path.stem
    if group == "experiment":
        config = compose("train", [f"experiment={name}", "hydra.mode=RUN"])
        recipes = {"structures_d1": "pairwise", "objectives": "default"}
        assert config.recipe.name == recipes.get(name, "paper")
        for selectors in re.findall(r"\[[a-z][\w,]*\]", path.read_text()):
            assert texmgrf.load_recipe("paper", f"selectors={selectors}").selectors
    elif group == "recipe":
        assert texmgrf.load_recipe(name).name == name
    else:
        option = f"{group}=[{name}]" if group == "selectors" else f"{group}={name}"
        assert bool(getattr(texmgrf.load_recipe("paper", option), group)) == (name != "none")


@pytest.mark.parametrize("name", sorted(set(QUICK) - {"nonparametric"}))
def test_a_recipe_leaves_no_setting_behind_when_its_parts_are_swapped(name):
    parts = ["selectors=[gld]", "calibration=persistent", "multiscale=none", "quantizer=clahe"]
    recipe = texmgrf.load_recipe(name, *parts, "step=csa", "convergence=none")
    assert (len(recipe.selectors), recipe.calibration) == (1, texmgrf.learning.Persistent())


def test_a_null_group_points_to_none(capsys):
    assert "none, thesis" in refusal(capsys, "train", "convergence=null")


def test_the_yaml_files_and_the_classes_agree_on_their_defaults():
    options = ["step=csa", "step=acsa", "step=ratio", "step=cooling", "objective=hardmin"]
    options += ["stopping=threshold", "stopping=held_out", "convergence=thesis"]
    options += ["calibration=persistent", "calibration=pseudolikelihood", "multiscale=pyramid"]
    for option in options:
        part = getattr(texmgrf.load_recipe("paper", option), option.partition("=")[0])
        assert part == type(part)()
    names = "gld,neighbors,combined_bp5,conjoined_bp9,filters,thresholded,analytical"
    more = "joints,sequential_threshold,pursuit"
    for selector in texmgrf.load_recipe("frame", f"selectors=[{names},{more}]").selectors:
        assert selector == type(selector)()
    neutral = build_recipe(compose("field", []))
    assert replace(neutral, base=tuple(neutral.base)) == texmgrf.Recipe()


def test_a_checkpoint_never_costs_another_file(capsys):
    assert "writes too" in refusal(capsys, *TRAIN, "hydra.run.dir=a", "checkpoint=a/metrics.json")
    Path("kept").write_text("mine")
    exemplar = ["train", "recipe=nonparametric", *QUICK["nonparametric"], "size=[64,64]"]
    main([*exemplar, "texture=weave.png", "checkpoint=kept"])
    assert Path("kept").read_text() == "mine"


def test_each_job_of_a_sweep_keeps_its_output(model):
    texmgrf.save(model, "m")
    main(["synthesize", "-m", "model=m", "size=[32,32]", "seed=0,1", "hydra.sweep.dir=sweep"])
    assert not torch.equal(*(texmgrf.read_image(f"sweep/{job}/synthesis.png") for job in (0, 1)))


def test_excluded_pixels_do_not_count_in_the_score_or_the_map(gravel):
    known = torch.ones(192, 192, dtype=torch.bool)
    known[:, 96:] = False
    stained = gravel * known
    left = gravel[:, :, :96]
    assert patch_distance(stained, left, known) < 1e-4 < 0.1 < patch_distance(stained, left)
    expected = texmgrf.interaction_map(left, radius=5)
    torch.testing.assert_close(texmgrf.interaction_map(stained, radius=5, exclude=~known), expected)


def test_a_command_imports_the_modules_it_is_given(model, monkeypatch):
    texmgrf.save(model, "m")
    Path("own_features.py").write_text("open('imported', 'w').close()")
    monkeypatch.syspath_prepend(Path.cwd())
    main(["synthesize", "model=m", "size=[16,16]", "imports=own_features"])
    assert Path("imported").exists()


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("", "no base"),
        ("defaults: [paper, _self_]\nquantizer:\n  levels:16", "indented"),
        ("defaults: [paper, _self_]\nrecipe:\n  name:", "recipe.name"),
    ],
)
def test_a_malformed_recipe_file_is_explained(text, hint):
    Path("mine.yaml").write_text(text)
    with pytest.raises(texmgrf.InputError, match=hint):
        texmgrf.load_recipe("mine.yaml")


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


@pytest.mark.parametrize("recipe", ["default", "restoration", "paper", "frame", "paper_inpainting"])
def test_a_recipes_own_settings_go_when_their_group_is_replaced(recipe):
    found = texmgrf.load_recipe(
        recipe, "selectors=[filters]", "multiscale=none", "calibration=none"
    )
    assert (len(found.selectors), found.multiscale, found.calibration) == (1, None, None)


def test_one_commands_key_means_the_same_to_another(capsys):
    for key in ("image", "+image"):
        main(["train", f"{key}=cloth.png", "--cfg", "job"])
        assert "texture: cloth.png" in capsys.readouterr().out
    assert "'+'" not in refusal(capsys, "train", "zzz=1")
    main(["inpaint", "seed=1", "--version"])
    assert capsys.readouterr().out.startswith("texmgrf ")


def test_a_key_that_nothing_reads_gets_a_notice(capsys):
    said = refusal(capsys, "tile", "image=none.png", "+seeds=1", "+mine=2", "seed=${mine}")
    assert "Nothing reads the key 'seeds', so it has no effect. Did you mean 'seed'?" in said
    assert "mine" not in said


def test_check_compares_the_engines(capsys, monkeypatch):
    arguments = ["check", "device=cpu", "size=16", "sweeps=1"]
    main(arguments)
    assert capsys.readouterr().out.count("agrees with the CPU") == 2
    monkeypatch.setattr("texmgrf.sampling.engines.portable._add_at", lambda *_: None)
    assert "failed for torch on cpu" in refusal(capsys, *arguments)


def test_samples_leave_a_users_file_alone():
    Path("samples").mkdir()
    Path("samples/photo.png").write_text("mine")
    main(["samples"])
    assert Path("samples/photo.png").read_text() == "mine"
    assert len(list(Path("samples/good").iterdir())) == 7
