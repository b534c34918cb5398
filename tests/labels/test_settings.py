"""The usual keys govern the recipe, and its fits are resumed and saved like any other."""

import pytest
import torch

import texmgrf
from tests.labels.helpers import BRIEF, fit
from texmgrf.learning.history import History

SLOW_KEYS = """
    selectors=[] selectors=[gld] selectors=[local_bp9] selectors.label_pairs.radius=5
    objective=hardmin objective=softmin stopping=threshold stopping=held_out step=acsa
    step.rate=0.4 calibration=pseudolikelihood_quick convergence=thesis recipe.update=metropolis
    recipe.engine=torch recipe.target_smoothing=0.1 recipe.keep_best=true recipe.first_step=1
    recipe.chains=2 recipe.chain_size=48 recipe.chain_start=noise recipe.distance=l1
    recipe.base=[marginal,cooccurrence] recipe.sweeps_per_step=2 recipe.synthesis_steps=5
    recipe.steps=4
"""


def sample(model, size=(32, 32)):
    return texmgrf.synthesize_labels(model, size, tileable=True)


@pytest.mark.parametrize(
    "key",
    [
        "parts.labels.octaves=1",
        "recipe.update=gibbs",
        *(pytest.param(key, marks=pytest.mark.slow) for key in SLOW_KEYS.split()),
    ],
)
def test_a_key_changes_the_result(brief_label_model, pores, key):
    assert not torch.equal(sample(fit(pores, *BRIEF, key)), sample(brief_label_model))


def test_more_octaves_than_the_slices_hold_get_a_notice(pores, caplog):
    fit(pores[:32, :32], *BRIEF, "parts.labels.octaves=5")
    assert "parts.labels.octaves is cut to 1" in caplog.text


@pytest.mark.parametrize(
    ("name", "key", "cause"),
    [
        ("labels", "recipe.update=sideways", "recipe.update"),
        ("labels", "recipe.base=[gld]", "marginal"),
        ("labels", "+recipe.periodic=false", "torus"),
    ],
)
def test_a_key_that_does_not_suit_the_recipe_is_refused(name, key, cause):
    with pytest.raises(texmgrf.InputError, match=cause):
        texmgrf.load_recipe(name, key)


@pytest.mark.parametrize("planes", [False, True])
def test_a_loaded_model_gives_the_same_results(brief_label_model, pores, planes, tmp_path):
    model = brief_label_model
    if planes:
        model = fit({"xy": pores[:32], "xz": pores[32:64], "yz": pores[64:]}, *BRIEF)
    texmgrf.save(model, tmp_path / "model")
    loaded = texmgrf.load(tmp_path / "model")
    for size in [(32, 32), (12, 12, 12)]:
        assert torch.equal(sample(loaded, size), sample(model, size))


@pytest.mark.parametrize("rounds_done", [pytest.param(2, marks=pytest.mark.slow), 10])
def test_an_interrupted_fit_resumes(
    brief_label_model, pores, tmp_path, monkeypatch, capsys, rounds_done
):
    record = History.record
    rounds = []

    def record_then_stop(history, *arguments):
        rounds.append(record(history, *arguments))
        if len(rounds) == rounds_done:
            raise KeyboardInterrupt

    monkeypatch.setattr(History, "record", record_then_stop)
    with pytest.raises(KeyboardInterrupt):
        fit(pores, *BRIEF, checkpoint=tmp_path / "checkpoint")
    resumed = fit(pores, *BRIEF, checkpoint=tmp_path / "checkpoint", progress=True)
    assert "Resuming after round" in capsys.readouterr().err
    assert torch.equal(sample(resumed), sample(brief_label_model))
