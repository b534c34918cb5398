"""Files of every released format still open, whole. Never make these again: add new ones."""

import shutil
from pathlib import Path

import pytest
import torch

import texmgrf
from texmgrf import learning
from texmgrf.support import storage

SAVED = Path(__file__).parent / "saved"
FILES = sorted(SAVED.glob("v*/*.safetensors"))
CHECKPOINTS = sorted(SAVED.glob("v*/*.checkpoint"))


def assert_kept(old, old_tensors, new, new_tensors):
    """A later release may add arguments, but loses none."""
    if isinstance(old, dict) and "tensor" in old:
        assert torch.equal(old_tensors[old["tensor"]], new_tensors[new["tensor"]])
    elif isinstance(old, dict):
        for key in old:
            assert_kept(old[key], old_tensors, new[key], new_tensors)
    elif isinstance(old, list):
        for before, after in zip(old, new, strict=True):
            assert_kept(before, old_tensors, after, new_tensors)
    else:
        assert old == new


@pytest.mark.parametrize("files", [FILES, CHECKPOINTS])
def test_there_are_files_of_each_version(files):
    versions = {f"v{number + 1}" for number in range(storage.FORMAT_VERSION)}
    assert {path.parent.name for path in files} == versions


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_opens_whole_and_works(path, tmp_path, weave):
    loaded = texmgrf.load(path)
    texmgrf.save(loaded, tmp_path / "again")
    before, after = (storage.unpack(file.read_bytes()) for file in (path, tmp_path / "again"))
    assert_kept(*before, *after)
    assert len(before[1]) == len(after[1]), "the migration dropped a tensor"
    if isinstance(loaded, texmgrf.Classifier):
        assert loaded.predict(weave) == ["weave"]
    elif path.stem != "inspection":
        assert texmgrf.synthesize(loaded, (32, 32), tileable=True).std() > 0.05
    if path.stem in ("restoration", "inspection"):
        spotted = weave[:, 96:160, :64].clone()
        spotted[:, 24:40, 24:40] = 0.5
        assert texmgrf.detect_defects(spotted, loaded).pred_mask[32, 32]


def fit_checks(checkpoint):
    """The fit that the saved checkpoints are the first round of."""
    places = torch.arange(24)
    image = ((places[:, None] // 3 + places // 2) % 4 / 4)[None]
    selectors = [learning.Pairs(rounds=2, per_round=1, radius=4)]
    recipe = texmgrf.Recipe(selectors=selectors, steps=3, chains=1, chain_size=16)
    return texmgrf.fit(image, recipe, checkpoint=checkpoint, progress=True)


@pytest.mark.parametrize("path", CHECKPOINTS, ids=lambda path: path.parent.name)
def test_a_released_checkpoint_resumes(path, tmp_path, capsys):
    model = fit_checks(shutil.copy(path, tmp_path))
    assert "Resuming after round 1." in capsys.readouterr().err
    assert len(model.field.features) == 5
