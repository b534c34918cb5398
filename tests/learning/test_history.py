"""Resuming a fit from its checkpoint."""

import pytest
import torch

import texmgrf
from tests.helpers import quick
from texmgrf.learning.history import History


@pytest.mark.parametrize("rounds_done", [1, 3, 5])
def test_an_interrupted_fit_resumes_to_the_same_model(weave, tmp_path, monkeypatch, rounds_done):
    image = weave[:, :128, :128]
    checkpoint = tmp_path / "checkpoint"
    record = History.record
    recipe = quick()  # which has two fields
    whole = texmgrf.fit(image, recipe)
    recorded = []

    def record_then_stop(history, *arguments):
        recorded.append(record(history, *arguments))
        if len(recorded) == rounds_done:
            raise KeyboardInterrupt

    monkeypatch.setattr(History, "record", record_then_stop)
    with pytest.raises(KeyboardInterrupt):
        texmgrf.fit(image, recipe, checkpoint=checkpoint)
    with pytest.raises(texmgrf.InputError, match="another image, recipe or seed"):
        texmgrf.fit(image, recipe, seed=1, checkpoint=checkpoint)
    resumed = texmgrf.fit(image, recipe, checkpoint=checkpoint)
    assert len(recorded) == 6
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), atol=0, rtol=0)
