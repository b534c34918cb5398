"""A folder of results: replaced whole, and without harm to other files."""

import json
import shutil
from pathlib import Path

import pytest

from texmgrf import InputError
from texmgrf.cli.owners import Owner, digest_of
from texmgrf.cli.results import staged

OWNER = Owner("job", accumulates=False, lasting=["model"])
OUT = Path("out")


@pytest.fixture(autouse=True)
def after_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("first", "a", "sub/b", "model")


def write(text, *names, inputs=(), then=lambda: None):
    with staged(OWNER, OUT, inputs) as results:
        for name in names:
            path = results.path(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        then()
        results.commit()


def contents():
    files = (path for path in OUT.rglob("[!.]*") if path.is_file())
    return {path.relative_to(OUT).as_posix(): path.read_text() for path in files}


def test_a_run_removes_only_its_own_unchanged_files_and_keeps_what_lasts():
    (OUT / "mine").write_text("notes")
    (OUT / "a").write_text("edited")
    write("second", "c")
    assert contents() == {"mine": "notes", "a": "edited", "model": "first", "c": "second"}
    write("third", "model")
    assert contents() == {"mine": "notes", "a": "edited", "model": "third"}


@pytest.mark.parametrize("name", ["a", "new"])
def test_a_file_that_another_writes_during_the_run_is_not_replaced(name):
    with pytest.raises(InputError, match="did not write it"):
        write("second", name, then=lambda: (OUT / name).write_text("mine"))
    assert contents() == {"a": "first", "sub/b": "first", "model": "first", name: "mine"}


def test_a_result_that_is_an_input_is_neither_replaced_nor_removed():
    inputs = [Path("out/sub/../a")]
    with pytest.raises(InputError, match="is an input"):
        write("second", "a", inputs=inputs)
    write("second", "c", inputs=inputs)
    assert contents() == {"a": "first", "model": "first", "c": "second"}


@pytest.mark.parametrize("moves", range(4))
def test_an_interruption_at_any_move_leaves_the_last_results(moves, monkeypatch):
    before = contents()
    countdown = iter(range(moves, -100, -1))
    move = shutil.move

    def interrupted(source, target):
        move(source, target)
        if next(countdown) == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(shutil, "move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write("second", "a", "c")
    assert contents() == before


@pytest.mark.parametrize("moves", range(4))
def test_the_next_run_clears_what_a_kill_at_any_move_leaves(moves, monkeypatch):
    countdown = iter(range(moves, -100, -1))
    move = shutil.move

    def copying(source, target):
        move(source, target)
        if next(countdown) == 0:
            shutil.copytree(OUT, "killed", ignore=shutil.ignore_patterns("*.lock"))

    monkeypatch.setattr(shutil, "move", copying)
    write("second", "a", "c")
    shutil.rmtree(OUT)
    Path("killed").rename(OUT)
    write("third", "a")
    assert contents() == {"a": "third", "model": "first"}


def test_two_runs_do_not_share_a_folder():
    with pytest.raises(InputError, match="Another run"):
        write("second", "a", then=lambda: write("third", "a"))


def test_a_record_cannot_name_a_file_outside_its_folder():
    mine = Path("mine").resolve()
    mine.touch()
    record = {name: [digest_of(mine)] for name in ("../mine", str(mine))}
    OWNER.record_in(OUT).write_text(json.dumps(record))
    write("second", "c")
    assert Path("mine").exists()


def test_results_of_any_run_are_no_inputs():
    (OUT / "sub/mine").touch()
    assert list(OWNER.inputs_in(Path(), Path("elsewhere"))) == ["out/sub/mine"]
    assert list(OWNER.inputs_in(OUT / "sub", OUT)) == ["mine"]


def test_an_edited_result_is_an_input():
    (OUT / "a").write_text("edited")
    assert list(OWNER.inputs_in(OUT)) == ["a"]


def test_a_named_file_is_written_even_where_no_record_can_be():
    owner = Owner("other")
    owner.record_in(OUT).mkdir()
    with staged(owner, OUT, (), named="a") as results:
        results.path("a").write_text("second")
        results.commit()
    assert contents()["a"] == "second"
