"""The types and folders of Hydra and torchvision, where the package takes its own."""

import torch
from omegaconf import OmegaConf
from torch.utils.data import Subset, TensorDataset
from torchvision import datasets, tv_tensors
from torchvision.transforms import v2

import texmgrf
from texmgrf import features as ft
from texmgrf import learning


def test_hydras_lists_are_lists(weave, tmp_path):
    texmgrf.write_image(weave[:, :64, :64], path := tmp_path / "a.png")
    given = {"base": ["marginal", "gld"], "files": [str(path)] * 2, "kernels": {"k": [[1, -1]]}}
    config = OmegaConf.create({**given, "size": [8, 9], "span": [-1, 1]})
    selectors = [learning.Filters(bank=None, kernels=config.kernels, span=config.span, rounds=1)]
    recipe = texmgrf.Recipe(base=config.base, selectors=selectors, steps=2, synthesis_steps=2)
    texmgrf.save(model := texmgrf.fit(config.files, recipe), tmp_path / "model")
    assert texmgrf.synthesize(model, config.size).shape == (1, 8, 9)
    assert ft.FilterResponse(4, config.kernels.k).kernel.tolist() == [[1, -1]]
    classes = OmegaConf.create({"a": config.files})
    assert texmgrf.Classifier.fit(classes, method="patterns").predict(config.files) == ["a", "a"]


def test_tv_tensors_are_images_and_masks(weave, restorer):
    image = (weave[:, :32, :32] * 255).byte()
    mask = torch.zeros(1, 32, 32, dtype=torch.uint8)
    mask[:, 8:16, 8:16] = 3
    expected = texmgrf.inpaint(image, mask[0].bool(), restorer, sweeps=2)
    for given in (image, image / 255, torch.cat([image] * 3 + [image * 0 + 255])):
        found = texmgrf.inpaint(tv_tensors.Image(given), tv_tensors.Mask(mask), restorer, sweeps=2)
        assert type(found) is torch.Tensor
        assert torch.equal(found, expected)


def test_an_image_folder_teaches_a_model_and_a_classifier(weave, gravel, tmp_path):
    for name, image in [("weave", weave), ("gravel", gravel)]:
        for top in (0, 64):
            texmgrf.write_image(image[:, top : top + 64, :64], tmp_path / name / f"{top}.png")
    tests = torch.stack([weave, gravel])[..., 128:, 128:]
    folder = datasets.ImageFolder(tmp_path)
    for dataset in (folder, Subset(datasets.ImageFolder(tmp_path, v2.ToImage()), [3, 0])):
        assert texmgrf.Classifier.fit(dataset, method="patterns").predict(tests) == [
            "weave",
            "gravel",
        ]
    numbered = TensorDataset(tests, torch.tensor([7, 2]))
    assert texmgrf.Classifier.fit(numbered, method="patterns").names == ["2", "7"]
    model = texmgrf.fit(Subset(folder, [2, 3]), "photo")
    assert abs(model.mean - weave.mean()) < 0.03
