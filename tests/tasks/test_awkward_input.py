"""The tasks on images that are tiny, thin, dark, transparent or nearly empty."""

import numpy as np
import pytest
import torch
from PIL import Image

import texmgrf
from tests.helpers import QUICK, quick

AWKWARD = {
    "two-tone": lambda image: (image[:, :48, :48] > 0.4).float(),
    "two colors": lambda image: (
        torch.tensor([0.9, 0.1, 0.3])[:, None, None] * (image[:, :48, :48] > 0.4)
    ),
    "one-pixel checks": lambda _: ((torch.arange(130)[:, None] + torch.arange(130)) % 2 > 0)[None],
    "one speck": lambda _: torch.nn.functional.pad(torch.ones(1, 1, 1), (20, 20, 20, 20)),
    "tiny": lambda image: image[:, :8, :8],
    "very thin": lambda image: image[:, :9],
    "odd-sized": lambda image: image[:, :67, :41],
}


@pytest.mark.slow
@pytest.mark.parametrize("recipe", QUICK)
@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_images_give_sound_models(kind, recipe, weave):
    image = AWKWARD[kind](weave).float()
    model = texmgrf.fit(image, quick(recipe))
    made = texmgrf.synthesize(model, (24, 31), tileable=True)
    assert made.shape == (len(image), 24, 31)
    assert image.min() - 0.01 <= made.min() <= made.max() <= image.max() + 0.01
    hole = torch.zeros(image.shape[1:], dtype=torch.bool)
    hole[2:5, 2:5] = True
    assert texmgrf.inpaint(image, hole, model).isfinite().all()


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (torch.full((3, 40, 40), 0.3), "flat"),
        (torch.rand(1, 3, 3), "3x3"),
        (torch.rand(1, 1, 900), "1x900"),
    ],
)
def test_images_with_nothing_to_learn_are_refused(image, message):
    with pytest.raises(texmgrf.InputError, match=message):
        texmgrf.fit(image)


def test_twelve_bits_in_a_sixteen_bit_file_work_as_well_as_full_range(weave, restorer, tmp_path):
    Image.fromarray((weave[0, :96] * 4095).round().numpy().astype(np.uint16)).save(
        tmp_path / "a.png"
    )
    model = texmgrf.fit(tmp_path / "a.png", quick("restoration"))
    scale = 4095 / 65535
    truth = weave[:, 96:160, :64]
    noisy = truth + 0.1 * torch.randn_like(truth)
    dark = texmgrf.denoise(noisy * scale, model) / scale
    assert (dark - truth).std() < 1.1 * (texmgrf.denoise(noisy, restorer) - truth).std()
    made = texmgrf.synthesize(texmgrf.fit(tmp_path / "a.png", quick()), (64, 64))
    assert 0.9 < made.std() / scale / weave.std() < 1.1


def test_transparent_pixels_are_never_learned_from(weave):
    gray = (weave[0, :64, :64] * 255).byte().numpy()
    alpha = np.full((64, 64), 255, np.uint8)
    alpha[:30, :30] = 0
    first, second = (
        texmgrf.fit(Image.fromarray(np.dstack([np.where(alpha, gray, v), alpha])), quick())
        for v in (0, 255)
    )
    torch.testing.assert_close(first.state_dict(), second.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize("recipe", ["default", "restoration"])
def test_an_image_that_requires_gradients_and_autograd_modes(recipe, weave):
    image = weave[:, :48, :48].clone().requires_grad_()
    with torch.inference_mode():
        made = texmgrf.synthesize(texmgrf.fit(image, quick(recipe)), (24, 24), tileable=True)
    assert made.std() > 0.1
    assert not made.requires_grad
