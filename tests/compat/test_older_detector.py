"""The detector that `restoration` models held in format versions 1 and 2."""

import pytest
import torch

import texmgrf
from tests.compat.test_saved_files import SAVED
from texmgrf.compat.older_detector import detector


@pytest.fixture(scope="module")
def saved():
    return texmgrf.load(SAVED / "v2/restoration.safetensors")


def test_tiles_leave_no_trace(weave, saved, monkeypatch):
    whole = texmgrf.detect_defects(weave, saved).anomaly_map
    monkeypatch.setattr(detector, "_TILE", 96)
    tiled = texmgrf.detect_defects(weave, saved).anomaly_map
    torch.testing.assert_close(tiled, whole, atol=1e-3, rtol=0)


def test_it_cannot_be_fitted(weave):
    with pytest.raises(texmgrf.InputError, match="serves only saved models"):
        texmgrf.fit(weave, texmgrf.Recipe(parts={"older_detector": True}))
