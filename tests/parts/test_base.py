"""A user's own part, what it needs, and how parts find each other."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pytest
import torch

import texmgrf
from tests.helpers import quick
from texmgrf.parts import capabilities
from texmgrf.parts.base import PARTS, Part
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.mixture import PatchMixture
from texmgrf.parts.statistics.patch_denoiser import PatchDenoiser
from texmgrf.support.settings import Between
from texmgrf.support.storable import CLASSES


class Offset(capabilities.ImageEnergy):
    def __init__(self, tone):
        super().__init__()
        self.tone = float(tone)

    def forward(self, images):
        return (images.mean(1) - self.tone).square()


class Flat(
    Part,
    capabilities.Synthesizer,
    capabilities.Filler,
    capabilities.Denoiser,
    capabilities.EnergySource,
    capabilities.Detector,
):
    """The texture is one tone."""

    name = "flat"

    @dataclass(frozen=True)
    class Settings:
        share: Annotated[float, Between(0, 1)] = 0.5

    def __init__(self, tone):
        super().__init__()
        self.tone = tone

    @classmethod
    def fit(cls, example, settings):
        return cls(example.image[:, example.known].quantile(settings.share))

    def synthesize(self, model, size, tileable, random, bar):
        return self.tone.expand(model.channels, *size)

    def fill(self, model, images, free, method):
        return self.tone.expand_as(images)

    def denoise(self, model, image, *options):
        return self.tone.expand_as(image)

    def energy(self, model, softness):
        return Offset(self.tone)

    def inspect(self, model, image, known):
        return (image - self.tone).abs().mean(0) * known

    def threshold(self, pixels, rate):
        return 0.25


class Contrast(Part):
    name = "contrast"
    needs = (PatchMixture,)

    @classmethod
    def fit(cls, example, settings):
        example.require(PatchMixture)
        return cls()


def test_a_users_part_is_fitted_saved_and_used_by_every_task(weave, tmp_path):
    recipe = tmp_path / "flat.yaml"
    recipe.write_text("defaults: [nonparametric, _self_]\nparts:\n  flat: {share: 0.9}\n")
    image = weave[:, :32, :32]
    hole = torch.eye(32, dtype=torch.bool)
    texmgrf.save(texmgrf.fit(image, recipe), tmp_path / "model")
    model = texmgrf.load(tmp_path / "model")
    tone = image.quantile(0.9)
    assert (texmgrf.synthesize(model, (8, 8)) == tone).all()
    assert (texmgrf.inpaint(image, hole, model)[:, hole] == tone).all()
    assert (texmgrf.denoise(image, model) == tone).all()
    assert texmgrf.TexturePrior(model)(image) == (image - tone).square().sum()
    found = texmgrf.detect_defects(image, model).pred_mask
    assert torch.equal(found, (image[0] - tone).abs() > 0.25)
    assert model.to("meta").require(Flat).tone.is_meta


@pytest.mark.parametrize(
    ("override", "reason"),
    [
        ("+parts.flta=null", "Did you mean 'flat'"),
        ("parts.unheard_of=true", "imports=MODULE"),
        ("+parts.flat.size=1", "size"),
        ("+parts.flat.share=2", "0 to 1"),
        ("parts.flat.shar=1", "Did you mean 'share'"),
        ("parts.octaves.even_lighting=1", "parts.octaves.even_lighting is a int"),
        ("parts.mixture.components=300", "parts.mixture.components is 300"),
        ("parts.mixture=5", "give true, false or its settings"),
        ("+parts.contrast=true", "'contrast' needs the part 'mixture'"),
    ],
)
def test_a_wrong_part_or_setting_is_refused_before_the_work(override, reason):
    with pytest.raises(texmgrf.InputError, match=reason):
        texmgrf.load_recipe("paper", override)


def test_a_recipe_fits_only_the_parts_that_it_lists(weave):
    model = texmgrf.fit(weave[:, :96, :96], quick("default", "~parts.layout", "~parts.moments"))
    assert [part.name for part in model.parts] == [
        "fields",
        "gaussian",
        "textons",
        "coarse_to_fine",
        "patch_prior",
    ]
    with pytest.raises(texmgrf.InputError, match="detect_defects cannot use this gray model"):
        texmgrf.detect_defects(weave, model)


@pytest.mark.parametrize("override", ["~parts.gaussian", "parts.gaussian=false"])
def test_a_missing_need_is_refused_before_the_work(override):
    with pytest.raises(texmgrf.InputError, match="'moments' needs the part 'gaussian'"):
        texmgrf.load_recipe("default", override)


def test_a_need_must_come_first_and_must_have_been_learned(weave, tmp_path):
    with pytest.raises(texmgrf.InputError, match="list that before it"):
        texmgrf.NonparametricRecipe(parts={"contrast": True, "mixture": True})
    recipe = texmgrf.NonparametricRecipe(parts={"mixture": {"components": 2}, "contrast": True})
    texmgrf.save(texmgrf.fit(weave[:, :48, :48], recipe), tmp_path / "model")
    assert texmgrf.load(tmp_path / "model").find(Contrast)
    with pytest.raises(texmgrf.InputError, match="'mixture', which found nothing to learn"):
        texmgrf.fit(weave[:, :12, :12], recipe)


def test_a_lookup_by_type_tells_the_two_mixtures_apart(restorer):
    assert restorer.require(PatchMixture).name == "mixture"
    assert restorer.require(PatchDenoiser).name == "patch_denoiser"
    with pytest.raises(texmgrf.InputError, match="needs the part 'flat'"):
        restorer.require(Flat)


def test_two_parts_with_one_name_are_refused(restorer):
    with pytest.raises(texmgrf.InputError, match="both named 'gaussian'"):
        type("Smoother", (GaussianField,), {})
    assert PARTS["gaussian"] is GaussianField
    twice = [restorer.require(GaussianField)] * 2
    with pytest.raises(texmgrf.InputError, match="2 parts named 'gaussian'"):
        texmgrf.TextureModel("twice", restorer.mean, twice)


def test_a_misspelled_method_is_refused_before_the_work(monkeypatch):
    monkeypatch.setitem(PARTS, "misspelled", None)  # so that it is removed again
    del PARTS["misspelled"]
    type("Misspelled", (Contrast, capabilities.Denoiser), {"name": "misspelled", "denoize": print})
    with pytest.raises(texmgrf.InputError, match="'misspelled' must define denoise"):
        texmgrf.load_recipe("restoration", "parts.misspelled=true")


def test_a_cell_that_runs_again_defines_its_part_again(monkeypatch):
    monkeypatch.setitem(PARTS, "flat", Flat)  # so that both are put back
    monkeypatch.setitem(CLASSES, "user:Flat", Flat)
    again = type("Flat", (Part,), {"name": "flat", "__module__": __name__})
    assert PARTS["flat"] is again


def test_each_built_in_part_declares_what_it_can_do():
    protocols = [x for x in vars(capabilities).values() if getattr(x, "_is_runtime_protocol", 0)]
    assert capabilities.Mender in protocols
    for kind in filter(lambda kind: kind.is_built_in(), PARTS.values()):
        for protocol in protocols:
            has_methods = all(hasattr(kind, name) for name in protocol.__abstractmethods__)
            assert has_methods == (protocol in kind.__mro__), (kind, protocol)


@pytest.mark.slow
def test_mypy_refuses_a_method_with_the_wrong_signature(tmp_path):
    root = Path(texmgrf.__file__).parents[1]
    source = (root / "texmgrf/parts/statistics/gaussian.py").read_text()
    changed = source.replace("def noise_in(self, ", "def noise_in(self, extra: int, ")
    (tmp_path / "wrong.py").write_text(changed)
    command = [sys.executable, "-m", "mypy", str(tmp_path / "wrong.py")]
    found = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout
    assert 'Signature of "noise_in" incompatible' in found
