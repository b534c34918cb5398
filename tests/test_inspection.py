"""Learning from several images, `recipe=inspection`, its command, and the pattern classifier."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import texmgrf
from tests.helpers import quick
from texmgrf.cli import main
from texmgrf.images import examples
from texmgrf.images.reading import read_picture
from texmgrf.images.smoothing import blurred
from texmgrf.parts import surface
from texmgrf.parts.surface import Surface
from texmgrf.report.scores import ranking_scores


@pytest.fixture(scope="module")
def swatches():
    """Nine pieces of a weave, each with its own light, contrast and phase."""
    cloth = texmgrf.load_texture("weave")
    random = torch.Generator().manual_seed(0)
    pieces = [cloth[:, y : y + 120, x : x + 120] for y in (0, 131, 260) for x in (0, 127, 262)]
    gains = 0.6 + 0.4 * torch.rand(9, generator=random)
    return [x * gain * torch.linspace(0.85, 1, 120) for x, gain in zip(pieces, gains, strict=True)]


@pytest.fixture(scope="module")
def inspector(swatches):
    return texmgrf.fit(swatches[:7], "inspection")


def flawed(image, kind, gravel=None):
    image = image.clone()
    if kind == "crack":
        image[:, torch.arange(30, 90), torch.arange(30, 90)] = 0.02
    elif kind == "spot":
        image[:, 58:63, 58:63] = 0.95
    elif kind == "thread":
        image[:, 55:66] = image[:, 55:66].mean(1, keepdim=True)
    elif kind == "stain":
        image = image.repeat(3, 1, 1)
        image[1:, 50:70, 50:70] *= 0.8
    else:
        image[:, :, : 120 if kind == "other" else 70] = gravel[
            :, :120, : 120 if kind == "other" else 70
        ]
    return image


@pytest.mark.parametrize("kind", ["crack", "spot", "thread", "stain", "half", "other"])
def test_a_flaw_is_found_where_it_is(inspector, swatches, gravel, kind):
    found = texmgrf.detect_defects(flawed(swatches[8], kind, gravel), inspector)
    assert found.pred_label
    assert (
        kind in ("half", "other") or found.pred_mask[60, 60]
    )  # of two halves, either is the odd one
    assert kind in ("half", "other") or not found.pred_mask[:16, -16:].any()


def test_light_focus_and_phase_are_forgiven(inspector, swatches):
    soft = blurred(swatches[8], 0.6)
    for image in swatches[7], swatches[8] * 0.5, soft, swatches[8][:, 5:, 3:]:
        assert not texmgrf.detect_defects(image, inspector).pred_label
    assert texmgrf.detect_defects(swatches[8] * 0 + 0.5, inspector).pred_label


def test_the_threshold_keeps_its_rate(inspector):
    for tops in torch.randn(4000) * 0.3, torch.empty(4000).exponential_(3):
        part = surface.Surface(inspector.require(Surface).reference, tops[:300], 1.0)
        assert 0.02 < (tops[300:].exp() > part.threshold(1, 0.1)).float().mean() < 0.13


def test_exclude_threshold_and_least_area(inspector, swatches):
    image = flawed(swatches[8], "spot")
    covered = torch.zeros(120, 120, dtype=torch.bool)
    covered[52:70, 52:70] = True
    area = int(texmgrf.detect_defects(image, inspector).pred_mask.sum())
    for options in {"exclude": covered}, {"threshold": 1e6}, {"least_area": area + 1}:
        assert not texmgrf.detect_defects(image, inspector, **options).pred_label
    with pytest.raises(texmgrf.InputError, match="nothing was inspected"):
        texmgrf.detect_defects(image, inspector, covered | True)


def test_a_long_strip_is_inspected_in_tiles(inspector, swatches, monkeypatch):
    monkeypatch.setattr(surface, "_TILE", 128)
    strip = texmgrf.load_texture("weave")[:, :101, :381].clone()
    strip[:, 48:53, 300:305] = 0.98
    assert divmod(
        int(texmgrf.detect_defects(strip, inspector).anomaly_map.argmax()), 381
    ) == pytest.approx((50, 302), abs=6)


def test_too_few_and_odd_examples_get_a_notice(swatches, caplog):
    texmgrf.fit(swatches[:2], "inspection")
    assert "2 clean image(s) cannot show" in caplog.text
    model = texmgrf.fit([*swatches[:6], flawed(swatches[6], "crack")], "inspection")
    assert "image 6 is unlike" in caplog.text
    assert texmgrf.detect_defects(flawed(swatches[8], "crack"), model).pred_label


@pytest.mark.parametrize("recipe", ["default", "restoration", "paper", "nonparametric", "photo"])
def test_a_recipe_learns_from_a_folder(weave, recipe, tmp_path, caplog, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spoiled = weave[:, 100:170, :90].clone()
    spoiled[:, :20] = 1
    texmgrf.write_image(0.5 * weave[:, :64, :64], "in/a.png")
    texmgrf.write_image(spoiled * torch.where(spoiled == 1, 1, 0.5), "in/b.png")
    texmgrf.write_image((spoiled == 1).float(), "masks/b.png")
    Path("in/c.png").write_bytes(b"broken")
    Path("in/Thumbs.db").write_bytes(b"litter")
    model = texmgrf.fit("in", recipe if recipe == "photo" else quick(recipe), "masks")
    assert "Skipping c.png" in caplog.text
    assert "Thumbs" not in caplog.text
    assert 0.25 < texmgrf.synthesize(model, (64, 64)).max() < 0.6


def test_what_is_kept_of_many_images_is_bounded(weave, monkeypatch):
    monkeypatch.setattr(examples, "_WINDOW_PIXELS", 24 * 32**2)
    windows = examples.Examples([weave] * 100).windows()
    assert [shot.known.shape for shot in windows] == [(32, 32)] * 24
    assert max(int(shot.name.split()[1]) for shot in windows) > 50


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


def test_rankings_count_ties_as_half():
    truth = torch.tensor([1, 0, 1, 0]).bool()
    scores = torch.tensor([3.0, 2, 2, 1])
    assert ranking_scores(truth, scores) == pytest.approx((7 / 8, 5 / 6))


def views(name, top):
    image = texmgrf.load_texture(name)[:, top : top + 160, :160]
    smaller = torch.nn.functional.interpolate(image[None], 112, mode="area")[0]
    return [image, 0.4 * image.mT, smaller.flip(1).mT ** 1.5]


def test_patterns_know_a_material_at_any_turn_scale_and_light(tmp_path):
    names = ["grass", "gravel", "weave", "brick"]
    classes = {name: [views(name, top)[0] for top in (0, 40)] for name in names}
    texmgrf.Classifier.fit(classes, method="patterns").save(tmp_path / "c")
    classifier = texmgrf.load(tmp_path / "c")
    for name in names:
        assert classifier.predict(views(name, 220)) == [name] * 3
    assert classifier.scores(views("grass", 0)[0]).shape == (4,)
    assert classifier.predict([torch.rand(1, 99, 99), views("grass", 20)[0]], tolerance=4) == [
        None,
        "grass",
    ]


def test_the_command_suggests_patterns_where_the_default_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, gains in ("grass", (1, 0.3)), ("gravel", (0.3, 1)):
        for index, gain in enumerate(gains):
            texmgrf.write_image(
                views(name, 64 * index)[0][:, :64, :64] * gain, f"in/{name}/{index}.png"
            )
    main(["classify", "classes=in"])
    assert "try method=patterns" in capsys.readouterr().err
