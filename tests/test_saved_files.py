"""Files of every released format still open, whole. Never make these again: add new ones."""

from pathlib import Path

import pytest
import torch

import texmgrf
from texmgrf import storage

SAVED = Path(__file__).parent / "saved"
FILES = sorted(SAVED.glob("v*/*.safetensors"))


def test_there_are_files_of_each_version():
    assert {path.parent.name for path in FILES} == {
        f"v{n + 1}" for n in range(storage.FORMAT_VERSION)
    }


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_opens_whole_and_works(path, tmp_path, weave):
    loaded = texmgrf.load(path)
    texmgrf.save(loaded, tmp_path / "again")
    before, after = (storage.unpack(file.read_bytes()) for file in (path, tmp_path / "again"))
    assert before[0] == after[0]
    torch.testing.assert_close(before[1], after[1], atol=0, rtol=0)
    if isinstance(loaded, texmgrf.Classifier):
        assert loaded.predict(weave) == ["weave"]
    else:
        assert texmgrf.synthesize(loaded, (32, 32), tileable=True).std() > 0.05
