"""Model files: round trips, damaged and forged files, and saves that fail."""

import errno
import json
import os
import signal
import subprocess
import sys

import pytest
import safetensors.torch
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import texmgrf
from tests.helpers import Median, every_family, quick, random_field
from texmgrf.support import storage


@pytest.fixture(scope="module")
def model(weave):
    """Large enough for a second layer of filters."""
    return texmgrf.fit(weave[:, 3:120, :117], quick())


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    texmgrf.save(model, path := tmp_path_factory.mktemp("saved") / "model.safetensors")
    return path


def test_a_loaded_model_synthesizes_the_same(model, saved):
    loaded = texmgrf.load(saved)
    assert repr(loaded) == repr(model)
    assert torch.equal(texmgrf.synthesize(loaded, (40, 40)), texmgrf.synthesize(model, (40, 40)))


def test_every_family_is_stored_also_a_users_own(tmp_path):
    field = random_field([*every_family(4).values(), Median(4, [(0, 1), (1, 0)])])
    storage.write_object(field, tmp_path / "f")
    state = torch.randint(4, (2, 9, 9))
    assert torch.equal(storage.read_object(tmp_path / "f", texmgrf.MGRF)(state), field(state))


@pytest.mark.slow
def test_loading_needs_no_hydra(saved):
    code = (
        "import sys, texmgrf; texmgrf.load(sys.argv[1]); print({'hydra', 'numba'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code, saved], text=True) == "set()\n"


def test_foreign_and_newer_files_are_refused(saved, tmp_path, monkeypatch):
    safetensors.torch.save_file({"weight": torch.ones(2)}, tmp_path / "foreign")
    torch.save({"weight": torch.ones(2)}, tmp_path / "pickled")
    content = storage.unpack(saved.read_bytes())
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        (tmp_path / "newer").write_bytes(storage.pack(*content))
    for name, reason in [("foreign", "another"), ("pickled", "safetensors"), ("newer", "upgrade")]:
        with pytest.raises(texmgrf.InputError, match=f"{name}.*{reason}"):
            texmgrf.load(tmp_path / name)


def test_a_file_cannot_have_anything_imported(tmp_path):
    for name in ("this", "this.s", "user:this"):
        tensors = {"0": torch.ones(1)}  # an old safetensors cannot write a file without any
        (tmp_path / "m").write_bytes(storage.pack({"class": name, "arguments": {}}, tensors))
        with pytest.raises(texmgrf.InputError, match="needs the class"):
            texmgrf.load(tmp_path / "m")
    assert "this" not in sys.modules


@settings(max_examples=150)
@given(st.data())
def test_a_cut_or_altered_file_is_refused(saved, data):
    content = bytearray(saved.read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    if data.draw(st.booleans()):
        del content[place:]
    else:
        content[place] ^= data.draw(st.sampled_from([1, 2, 4, 8, 16, 128]))
    (path := saved.with_name("damaged")).write_bytes(content)
    with pytest.raises(texmgrf.InputError, match="damaged"):
        texmgrf.load(path)


def slots(node):
    keys = node if isinstance(node, dict) else range(len(node))
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


@pytest.mark.slow
@settings(max_examples=200)
@given(st.data())
def test_a_forged_file_with_a_right_checksum_is_refused_or_sound(saved, data):
    description, tensors = storage.unpack(saved.read_bytes())
    if data.draw(st.booleans()):
        node, key = data.draw(st.sampled_from(list(slots(description))))
        odd = [None, -1, 0, 10**12, 0.5, float("nan"), "x", [], {}, [[0, 0]], "MGRF", True]
        node[key] = data.draw(st.sampled_from(odd))
    else:
        key = data.draw(st.sampled_from(sorted(tensors)))
        old = tensors[key]
        odd = [
            old[:0],
            old[:1],
            old.flatten(),
            old[None],
            old * torch.nan,
            old.bool(),
            old.double(),
        ]
        tensors[key] = data.draw(st.sampled_from(odd)).clone()
    (path := saved.with_name("forged")).write_bytes(storage.pack(description, tensors))
    try:
        loaded = texmgrf.load(path)
    except texmgrf.InputError as error:
        assert "forged" in str(error)
    else:
        assert texmgrf.synthesize(loaded, (16, 16), tileable=True).isfinite().all()


def test_the_header_is_plain_json(saved):
    with safetensors.safe_open(saved, "pt") as file:
        header = json.loads(file.metadata()["texmgrf"])
    assert (header["version"], json.loads(header["content"])["class"]) == (3, "TextureModel")


def test_a_full_disk_leaves_the_old_file_whole(model, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (path := tmp_path / "model").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(texmgrf.InputError, match="space"):
        texmgrf.save(model, path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_kill_during_a_save_leaves_the_old_file_whole(saved, tmp_path):
    (path := tmp_path / "model").write_bytes(b"old")
    code = (
        "import os, sys, texmgrf; os.fsync = lambda _: os.kill(os.getpid(), 9); "
        "texmgrf.save(texmgrf.load(sys.argv[1]), sys.argv[2])"
    )
    assert subprocess.run([sys.executable, "-c", code, saved, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == b"old"


def test_a_read_only_file_is_not_replaced(model, tmp_path):
    (path := tmp_path / "kept").write_text("mine")
    path.chmod(0o444)
    with pytest.raises(texmgrf.InputError, match="read-only"):
        texmgrf.save(model, path)
    assert path.read_text() == "mine"
