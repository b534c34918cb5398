"""Where a synthesis by the fields alone starts from."""

import pytest

import texmgrf
from tests.helpers import quick
from texmgrf.parts.mgrf import synthesis


def crystallinity(image, step):
    centered = image[0] - image.mean()
    return float((centered[step:, step:] * centered[:-step, :-step]).mean() / centered.var())


@pytest.mark.parametrize("start", ["seed", "template"])
def test_a_seed_or_a_template_keeps_a_lattice_in_one_crystal(weave, start):
    made = [
        texmgrf.synthesize(
            texmgrf.fit(weave, quick("paper", f"recipe.synthesis_start={x}", "parts.lattice=true")),
            (160, 160),
        )
        for x in (start, "noise")
    ]
    assert crystallinity(made[0], 72) > 0.25 + max(crystallinity(made[1], 72), 0)


def test_each_synthesis_grows_from_a_piece_of_its_own(weave, monkeypatch):
    model = texmgrf.fit(weave, quick("paper"))
    pieces = set()
    grow = synthesis.grow
    monkeypatch.setattr(
        synthesis, "grow", lambda x, *a: pieces.add(x.numpy().tobytes()) or grow(x, *a)
    )
    for seed in range(4):
        texmgrf.synthesize(model, (8, 8), seed=seed)
    assert len(pieces) > 1
