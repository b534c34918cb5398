"""Files of every released format still open, whole. Never make these again: add new ones."""

import json
from pathlib import Path

import pytest
import torch
from safetensors import safe_open

import texmgrf
from tests.compat.saved_results import SAMPLED, looks, results
from texmgrf.support import storage

SAVED = Path(__file__).parents[1] / "saved"
FILES = sorted(SAVED.glob("v*/*.safetensors"))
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


def test_there_are_files_of_each_version():
    versions = {f"v{number + 1}" for number in range(storage.FORMAT_VERSION)}
    assert {path.parent.name for path in FILES} == versions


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


@each_file
def test_a_released_classifier_also_opens_through_its_class(path):
    if "scores" in recorded(path):
        assert results(texmgrf.Classifier.load(path)) == results(texmgrf.load(path))
    else:
        with pytest.raises(texmgrf.InputError, match=path.name):
            texmgrf.Classifier.load(path)
