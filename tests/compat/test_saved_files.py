"""Files of every released format still open, whole. Never make these again: add new ones."""

import json
import shutil
from pathlib import Path

import pytest
import torch
from safetensors import safe_open

import texmgrf
from tests.compat.saved_results import SAMPLED, looks, results
from texmgrf import learning
from texmgrf.support import storage

SAVED = Path(__file__).parents[1] / "saved"
FILES = sorted(SAVED.glob("v*/*.safetensors"))
CHECKPOINTS = sorted(SAVED.glob("v*/*.checkpoint"))
each_file = pytest.mark.parametrize("path", FILES, ids=lambda x: f"{x.parent.name}/{x.stem}")

# Other seeds change a sampled picture's statistics by up to 25%, and an estimate's error by 8%.
TOLERANCES = dict.fromkeys(SAMPLED, 0.3) | {"inpaint_mean": 0.1, "denoise": 0.02}


def stored_values(path):
    """Every tensor, number and text in a file, read without the package or its migrations."""
    with safe_open(path, "pt") as file:
        header = json.loads(file.metadata()["texmgrf"])

        def leaves(node):
            if isinstance(node, list):
                return [leaf for item in node for leaf in leaves(item)]
            if not isinstance(node, dict):
                return [] if node is None else [repr(node)]
            if "tensor" in node:
                tensor = file.get_tensor(node["tensor"])
                return [(tensor.dtype, tensor.shape, tensor.numpy().tobytes())]
            return leaves(list(node["arguments"].values()))

        return set(leaves(json.loads(header["content"])))


def recorded(path):
    return json.loads(path.with_suffix(".json").read_text())


@pytest.mark.parametrize("files", [FILES, CHECKPOINTS])
def test_there_are_files_of_each_version(files):
    versions = {f"v{number + 1}" for number in range(storage.FORMAT_VERSION)}
    assert {path.parent.name for path in files} == versions


@each_file
def test_a_released_file_is_saved_again_with_every_value(path, tmp_path):
    texmgrf.save(texmgrf.load(path), tmp_path / "again")
    assert stored_values(path) <= stored_values(tmp_path / "again")


@each_file
def test_a_released_file_gives_what_it_gave_in_every_task(path):
    found = results(texmgrf.load(path))
    for task, numbers in recorded(path).items():
        assert found[task] == pytest.approx(numbers, rel=TOLERANCES.get(task, 2e-3)), task


def test_noise_of_the_right_tone_and_contrast_passes_for_no_recorded_picture():
    pictures = [
        recorded(path)[task] for path in FILES for task in SAMPLED if task in recorded(path)
    ]
    assert len(pictures) > len(FILES)
    for numbers in pictures:
        mean, deviation = numbers[:2]
        noise = looks(mean + deviation * torch.randn(1, 96, 96)).tolist()
        assert noise != pytest.approx(numbers[: len(noise)], rel=TOLERANCES["synthesize"])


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
