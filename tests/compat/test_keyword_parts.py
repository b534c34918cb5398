"""A part in the style of an earlier release: keywords for settings, and no Protocol."""

from typing import Annotated

import pytest

import texmgrf
from texmgrf.parts.base import Part
from texmgrf.support.settings import Between


class Constant(Part):
    name = "constant"

    def __init__(self, tone):
        super().__init__()
        self.tone = tone

    @classmethod
    def fit(cls, example, *, tone: Annotated[float, Between(0, 1)] = 0.5):
        return cls(tone)

    def synthesize(self, model, size, tileable, random, bar):
        return model.mean.new_full((1, *size), self.tone)


@pytest.mark.parametrize(
    ("override", "tone"), [("constant.tone=0.25", 0.25), ("constant=null", 0.5)]
)
def test_it_is_fitted_with_its_keywords_and_serves_its_task(override, tone, weave):
    recipe = texmgrf.load_recipe("photo", f"+parts.{override}")
    assert (texmgrf.synthesize(texmgrf.fit(weave, recipe), (4, 4)) == tone).all()


@pytest.mark.parametrize(("setting", "reason"), [("tone=2", "0 to 1"), ("size=1", "size")])
def test_its_keywords_are_checked(setting, reason):
    with pytest.raises(texmgrf.InputError, match=reason):
        texmgrf.load_recipe("photo", f"+parts.constant.{setting}")
