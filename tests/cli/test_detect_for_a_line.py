"""`texmgrf detect` on a production line: exit codes, known bad parts, causes and safe results."""

import re
from pathlib import Path

import pytest

import texmgrf
from tests.cli.helpers import refusal, rows_of
from tests.helpers import flawed, square
from texmgrf.cli import main
from texmgrf.cli.detect import learning
from texmgrf.inspection import causes


@pytest.fixture(scope="module")
def inspector(swatches):
    return texmgrf.fit(swatches[:7], "inspection")


@pytest.fixture(autouse=True)
def _among_parts(in_a_folder, swatches, inspector):
    texmgrf.save(inspector, "m")
    texmgrf.write_image(swatches[0], "parts/clean.png")
    texmgrf.write_image(flawed(swatches[8], "spot"), "parts/spot.png")


def status(*arguments):
    try:
        main(["detect", "model=m", *arguments])
    except SystemExit as stop:
        return stop.code
    return 0


def results():
    return {path: path.read_bytes() for path in Path("defects").rglob("[!.]*") if path.is_file()}


@pytest.mark.slow
def test_exit_codes_tell_clean_flawed_and_unjudged_apart():
    assert status("image=parts/clean.png", "exit_code=true") == 0
    Path("parts/empty.png").touch()
    assert status("image=parts", "exit_code=true") == 1
    assert status("image=parts") == 0
    Path("parts/spot.png").unlink()
    assert status("image=parts", "exit_code=true") == 3
    assert status("image=parts/empty.png", "exit_code=true") == 3
    assert status("image=parts/empty.png") == 2


@pytest.mark.parametrize(
    ("error", "expected"),
    [(RuntimeError(), 70), (MemoryError(), 2), (SystemExit(1), 70), (SystemExit("no"), 70)],
)
def test_a_crash_is_not_taken_for_a_flawed_part(error, expected, monkeypatch):
    def crash(*_, **__):
        raise error

    monkeypatch.setattr("texmgrf.inspection.inspector.detect_defects", crash)
    assert status("image=parts", "exit_code=true") == expected


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["model=m"], "Give image="),
        (["model=m", "image=parts", "threshold=5", "false_alarm_rate=0.1"], "only one"),
        (["model=m", "image=parts", "trusted=true"], "trusted is for learning"),
        (["good=parts", "image=parts", "trusted=[typo.png]"], "trusted names typo.png"),
        (["good=parts", "bad=parts/spot.png"], "both good and bad"),
        (["model=m", "image=parts", "exit_code=true", "-m"], "verdict of one run"),
    ],
)
def test_refusals(arguments, words, capsys):
    assert words in refusal(capsys, "detect", *arguments)


@pytest.mark.slow
@pytest.mark.parametrize("least_area", [0, 40])
def test_each_row_of_thresholds_is_what_that_rate_would_catch(
    least_area, swatches, inspector, capsys
):
    spot = flawed(swatches[8], "spot")
    for step in range(7):
        texmgrf.write_image(swatches[8].lerp(spot, step / 6), f"bad/{step}.png")
    paths = sorted(Path("bad").iterdir())

    def missed(rate):
        options = {"least_area": least_area, "false_alarm_rate": rate}
        return [x.name for x in paths if not texmgrf.detect_defects(x, inspector, **options)[3]]

    arguments = ["image=parts/clean.png", "bad=bad", f"least_area={least_area}", "exit_code=true"]
    assert status(*arguments) == 0
    said = capsys.readouterr().out
    rows = re.findall(r"^([\d.]+) +([\d.]+) +(\d) of 7 \S+ *(.*)$", said, re.MULTILINE)
    assert [rate for rate, *_, mark in rows if mark] == ["0.02"]
    assert len(rows) == 7
    for rate, _, caught, _ in rows:
        assert int(caught) == 7 - len(missed(float(rate)))
    named = f"Bad parts missed: {', '.join(missed(0.02))}."
    assert named in said
    assert named in Path("defects/report.html").read_text()
    assert len(rows_of("defects/defects.csv")) == 1


def test_a_given_threshold_is_shown_with_its_rate(swatches, inspector, capsys):
    threshold = texmgrf.detect_defects(swatches[0], inspector, false_alarm_rate=0.03).threshold
    assert status("bad=parts/spot.png", f"threshold={threshold}") == 0
    assert re.search(r"^0\.03 .* 1 of 1 .* present$", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.slow
def test_the_flawed_tests_of_a_data_set_are_known_bad_parts(swatches, capsys):
    for name in ("train/good/a", "test/good/a", "test/faint/a"):
        texmgrf.write_image(swatches[0], f"set/{name}.png")
    for arguments in (["image=set"], ["bad=set"], ["bad=set", "image=parts"]):
        assert status(*arguments) == 0
        assert "Bad parts missed: faint/a.png." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("typed", "expected"), [("true", "true"), ("[a 1.png]", "['good/sub/a 1.png']")]
)
def test_trusted_reaches_the_recipe(typed, expected, swatches, monkeypatch):
    given = []

    def recording(name, *overrides):
        given.extend(overrides)
        return texmgrf.load_recipe(name, *overrides)

    monkeypatch.setattr(learning, "load_recipe", recording)
    for index in range(3):
        texmgrf.write_image(swatches[index], f"good/sub/a {index}.png")
    main(["detect", "good=good", "image=parts", f"trusted={typed}"])
    assert given == [f"parts.surface.trusted={expected}".replace("/", str(Path("/")))]


@pytest.mark.slow
@pytest.mark.parametrize(("sharing", "is_named"), [(3, True), (2, False)])
def test_a_cause_that_most_alarms_share_is_named(sharing, is_named, swatches, monkeypatch, capsys):
    answers = [["focus"]] * sharing + [[]] * (4 - sharing)
    monkeypatch.setattr(causes, "likely_causes", lambda *_: answers.pop())
    monkeypatch.setattr(causes, "_MOST_EXAMINED", 4)
    for index in range(8):
        texmgrf.write_image(flawed(swatches[8], "spot"), f"many/{index}.png")
    assert status("image=parts") == status("image=many") == 0
    assert not answers
    assert ("change of focus" in capsys.readouterr().out) == is_named
    assert ("change of focus" in Path("defects/report.html").read_text()) == is_named


@pytest.mark.slow
def test_a_mistyped_run_keeps_the_last_results(swatches):
    status("image=parts", "masks=true")
    before = results()
    Path("notes.txt").write_text("no image")
    texmgrf.write_image(swatches[0][:, :9, :17] > 0.5, "small.png")
    for slip in ("exclude=typo.png", "exclude=small.png", "exclude=notes.txt", "image=notes.txt"):
        assert status("image=parts", slip) == 2
        assert results() == before, slip


def test_a_part_that_cannot_be_judged_does_not_keep_its_last_verdict(swatches):
    status("image=parts/clean.png")
    texmgrf.write_image(swatches[0][:, :4, :4], "parts/clean.png")
    assert status("image=parts/clean.png") == 2
    assert rows_of("defects/defects.csv")[0]["defective"] == ""


def test_names_too_long_for_a_suffix_get_results_of_their_own(swatches):
    for ending in "ab":
        texmgrf.write_image(swatches[0], f"long/{'布' * 83}{ending}.tif")
    assert status("image=long", "masks=true") == 0
    assert len(results()) == 2 + 2 * 3


@pytest.mark.parametrize(
    ("mask", "exclude"),
    [("parts/ignore.png", "parts/ignore.png"), ("parts/clean_mask.png", "parts")],
)
def test_a_mask_among_the_parts_is_not_inspected(mask, exclude):
    Path("parts/spot.png").unlink()
    texmgrf.write_image(square((120, 120), 0, 0, 20)[None].float(), mask)
    assert status("image=parts", f"exclude={exclude}", "exit_code=true") == 0
    assert len(rows_of("defects/defects.csv")) == 1


def test_masks_that_match_no_image_are_named(capsys):
    texmgrf.write_image(square((120, 120), 0, 0, 20)[None].float(), "masks/clean-mask.png")
    status("image=parts", "exclude=masks")
    assert "clean_mask.png would be" in capsys.readouterr().err
