import copy

import pytest
import torch

import texmgrf
from tests.helpers import quick


def every_task(image):
    """Small runs on a (1, 96, 96) image's device."""
    model, hole = texmgrf.fit(image, quick("restoration")), image[0] > 2
    hole[40:50, 40:50] = True
    classifier = texmgrf.Classifier.fit({"a": image, "b": image.mT}, recipe=quick("restoration"))
    return [
        texmgrf.synthesize(texmgrf.fit(image, quick()), (32, 32)),
        texmgrf.inpaint(image, hole, model),
        texmgrf.denoise(image, model, 0.1, sweeps=4),
        texmgrf.detect_defects(image, model).anomaly_map,
        texmgrf.gibbs(model.field, model.quantizer.encode(image[None])),
        texmgrf.interaction_map(image, radius=3),
        texmgrf.TexturePrior(model)(image),
        classifier.scores(image),
    ]


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_every_task_runs_on_cuda(weave):
    for result in every_task(weave[:, :96, :96].cuda()):
        assert result.is_cuda
        assert result.isfinite().all()


def test_the_default_device_and_dtype_change_no_result(weave):
    expected = every_task(weave[:, :96, :96])
    torch.set_default_dtype(torch.float64)
    try:
        with torch.device("meta"):
            found = every_task(weave[:, :96, :96])
            assert (torch.ones(1).dtype, torch.ones(1).is_meta) == (torch.float64, True)
    finally:
        torch.set_default_dtype(torch.float32)
    torch.testing.assert_close(found, expected)


def test_a_model_cast_to_float64_is_refused(restorer):
    with pytest.raises(texmgrf.InputError, match="TexturePrior"):
        texmgrf.synthesize(copy.deepcopy(restorer).double())
