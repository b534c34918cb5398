"""A user's own part, and the cache of the compiled kernels."""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import pytest
import torch
from torch import nn

import texmgrf
from tests.helpers import quick
from texmgrf.parts.base import Part
from texmgrf.support.compiled.runtime import sources
from texmgrf.support.settings import Between


class Offset(nn.Module):
    def __init__(self, tone):
        super().__init__()
        self.tone = float(tone)

    def forward(self, images):
        return (images.mean(1) - self.tone).square()


class Flat(Part):
    """The texture is one tone."""

    name = "flat"

    def __init__(self, tone):
        super().__init__()
        self.tone = tone

    @classmethod
    def fit(cls, example, *, share: Annotated[float, Between(0, 1)] = 0.5):
        return cls(example.image[:, example.known].quantile(share))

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


def test_a_users_part_is_fitted_saved_and_used_by_every_task(weave, tmp_path):
    recipe = tmp_path / "flat.yaml"
    recipe.write_text("defaults: [nonparametric, _self_]\nparts:\n  flat: {share: 0.9}\n")
    image, hole = weave[:, :32, :32], torch.eye(32, dtype=torch.bool)
    texmgrf.save(texmgrf.fit(image, recipe), tmp_path / "model")
    model, tone = texmgrf.load(tmp_path / "model"), image.quantile(0.9)
    assert (texmgrf.synthesize(model, (8, 8)) == tone).all()
    assert (texmgrf.inpaint(image, hole, model)[:, hole] == tone).all()
    assert (texmgrf.denoise(image, model) == tone).all()
    assert texmgrf.TexturePrior(model)(image) == (image - tone).square().sum()
    found = texmgrf.detect_defects(image, model).pred_mask
    assert torch.equal(found, (image[0] - tone).abs() > 0.25)
    assert model.to("meta").part("flat").tone.is_meta


@pytest.mark.parametrize(
    ("override", "reason"),
    [
        ("+parts.flta=null", "Did you mean 'flat'"),
        ("+parts.flat.size=1", "size"),
        ("+parts.flat.share=2", "0 to 1"),
    ],
)
def test_a_wrong_part_or_setting_is_refused_before_the_work(override, reason):
    with pytest.raises(texmgrf.InputError, match=reason):
        texmgrf.load_recipe("paper", override)


def test_a_recipe_fits_only_the_parts_that_it_lists(weave):
    model = texmgrf.fit(weave[:, :96, :96], quick("default", "~parts.layout", "~parts.moments"))
    assert list(model.named) == ["fields", "gaussian", "textons", "coarse_to_fine"]
    with pytest.raises(texmgrf.InputError, match="detect_defects cannot use this gray model"):
        texmgrf.detect_defects(weave, model)


def test_a_kernels_key_covers_its_helper_modules():
    found = sources("texmgrf.sampling.engines.numba.strips", {})
    helpers = "support.compiled.vectors", "sampling.engines.numba.lookups", "support.randomness"
    assert {f"texmgrf.{name}" for name in helpers} <= set(found)


@pytest.mark.slow
def test_a_changed_helper_is_compiled_again(tmp_path):
    shutil.copytree(Path(texmgrf.__file__).parent, tmp_path / "texmgrf")
    code = (
        "import torch, texmgrf; from texmgrf.sampling.histograms import Histograms; "
        "print(Histograms([texmgrf.features.Marginal(2)])(torch.zeros(1, 4, 4).long()).max())"
    )
    command, helper = [sys.executable, "-c", code], tmp_path / "texmgrf/support/compiled/vectors.py"
    before = subprocess.check_output(command, cwd=tmp_path)
    store = "builder.store(context.cast(builder, stored, value, array.dtype), address)"
    zero = "builder.store(context.get_constant(array.dtype, 0), address)"
    helper.write_text(helper.read_text().replace(store, zero))
    assert subprocess.check_output(command, cwd=tmp_path) != before
