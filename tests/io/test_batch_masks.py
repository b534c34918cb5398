"""Whether the masks of a batch are one for all its images, or one for each."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from torch.nn import functional as fn

import texmgrf
from texmgrf.io.examples import Examples
from texmgrf.io.masks import as_image_with_hole, as_mask


def holes(count):
    masks = torch.zeros(count, 32, 40, dtype=torch.bool)
    for index in range(count):
        masks[index, 2 + 5 * index : 8 + 5 * index, 4 + 6 * index : 9 + 6 * index] = True
    return masks


def read(masks, count):
    return as_mask(masks, torch.rand(count, 1, 32, 40))


def painted(masks, colors, sheet=0):
    painting = torch.full((len(colors[0]), 32, 40), sheet, dtype=torch.uint8)
    for mask, color in zip(masks, colors, strict=True):
        painting[:, mask] = torch.tensor(color, dtype=torch.uint8)[:, None]
    return painting


FORMS = {
    "bools": lambda masks: masks,
    "floats": lambda masks: masks.float(),
    "halves": lambda masks: masks.bfloat16(),
    "ones": lambda masks: masks.byte(),
    "white": lambda masks: masks.byte() * 255,
    "labels": lambda masks: masks.long() * 7,
    "one channel": lambda masks: masks[:, None],
    "chances": lambda masks: masks[:, None] * 0.6 + 0.3 * torch.rand(32, 40),
    "red": lambda masks: masks[:, None] * torch.tensor([1.0, 0, 0])[:, None, None],
    "clear layers": lambda masks: masks[:, None].repeat(1, 4, 1, 1).byte() * 255,
    "channels last": lambda masks: masks[..., None].numpy() * np.uint8([200, 30, 30]),
    "array": lambda masks: masks.numpy(),
    "float array": lambda masks: masks.double().numpy(),
    "list": lambda masks: [masks[0], *(Image.fromarray(mask.numpy()) for mask in masks[1:])],
}


# The numbers of planes with which a form has the shape and type of one painting.
AMBIGUOUS = {
    **dict.fromkeys(["floats", "halves", "labels", "float array"], (3,)),
    **dict.fromkeys(["ones", "white"], (2, 3, 4)),
}


@pytest.mark.parametrize("count", [2, 3, 4, 5])
@pytest.mark.parametrize("form", FORMS)
def test_each_image_gets_its_own_mask_unless_they_may_be_channels(form, count):
    masks = FORMS[form](holes(count))
    if count in AMBIGUOUS.get(form, ()):
        with pytest.raises(texmgrf.InputError, match=r"masks or the channels.*\(B, 1, H, W\)"):
            read(masks, count)
        masks = masks[:, None]
    assert torch.equal(read(masks, count), holes(count))


@settings(max_examples=60)
@given(
    st.tuples(*[st.sampled_from([0, 70, 128, 255])] * 3),
    st.sampled_from([0, 255]),
    st.integers(1, 5),
    st.booleans(),
)
def test_one_painting_serves_every_image(color, sheet, count, is_soft):
    painting = painted(holes(1), [color], sheet) / 255
    if is_soft:
        painting = fn.avg_pool2d(painting, 3, 1, 1, count_include_pad=False)
    alone = as_mask(painting, torch.rand(1, 32, 40))
    assert torch.equal(read(painting[None], count), alone)
    if count != 3:
        assert torch.equal(read(painting, count), alone)


@pytest.mark.parametrize(
    ("colors", "sheet"),
    [
        ([(255, 0, 0), (0, 0, 255)], 255),
        ([(200, 30, 30), (30, 30, 200)], 0),
        ([(255, 0, 0, 255), (0, 0, 255, 255)], 255),
        ([(0, 0, 0, 255), (0, 0, 0, 255)], 0),
        ([(0, 255), (0, 255)], 0),
    ],
)
def test_a_leading_axis_says_that_it_is_one_painting(colors, sheet):
    painting = painted(holes(2), colors, sheet)
    assert torch.equal(read(painting[None], len(painting)), holes(2).any(0))


def test_equal_planes_mark_the_same_either_way():
    assert torch.equal(read(holes(1).float().expand(3, -1, -1), 3), holes(1)[0])


def test_bools_are_never_paint():
    masks = holes(3)
    masks[1:] = False
    assert torch.equal(read(masks, 3), masks)
    assert torch.equal(as_mask(~masks[:1].expand(3, -1, -1), torch.rand(3, 32, 40)), ~masks[0])


@pytest.mark.parametrize("form", ["bools", "floats", "one channel", "array", "list"])
@pytest.mark.parametrize(("found", "count"), [(5, 2), (2, 3), (4, 5)])
def test_a_wrong_count_is_refused(form, found, count):
    with pytest.raises(texmgrf.InputError, match=f"{found} masks for {count} images"):
        read(FORMS[form](holes(found)), count)


def test_each_mask_may_be_painted_on_its_own_image(gravel):
    batch = torch.stack([gravel[:, :32, :40], gravel[:, 50:82, :40]])
    assert torch.equal(as_mask(batch.masked_fill(holes(2)[:, None], 1), batch), holes(2))


def test_each_hole_may_hold_nan():
    batch = torch.rand(3, 3, 32, 40).masked_fill(holes(3)[:, None], torch.nan)
    for images in (batch, batch.numpy()):
        assert torch.equal(as_image_with_hole(images, holes(3), "mask").image, batch.nan_to_num())


def test_a_mask_that_does_not_fit_names_its_image():
    masks = [holes(1)[0], torch.zeros(5, 5)]
    with pytest.raises(texmgrf.InputError, match=r"image 1.* is 5x5"):
        read(masks, 2)
    with pytest.raises(texmgrf.InputError, match=r"image 1.* is 5x5"):
        list(Examples(torch.rand(2, 1, 32, 40), masks))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("collect", [torch.stack, list])
def test_each_example_has_its_own_excluded_pixels(form, collect):
    examples = Examples(collect(tuple(torch.rand(5, 1, 32, 40))), FORMS[form](holes(5)))
    assert torch.equal(torch.stack([example.known for example in examples]), ~holes(5))
    assert examples.has_masks()
    assert examples.shared_exclude() is None


def test_strokes_on_copies_are_remembered_as_one_mask(gravel):
    batch = torch.stack([gravel[:, :32, :40], gravel[:, 50:82, :40]])
    examples = Examples(batch, batch.masked_fill(holes(1), 1))
    examples.windows()
    assert torch.equal(examples.shared_exclude(), holes(1)[0])


def test_transparency_in_a_batch_names_the_image():
    batch = torch.randint(256, (3, 4, 32, 40), dtype=torch.uint8)
    batch[:, 3] = 255
    batch[1, 3, :4] = 0
    with pytest.raises(texmgrf.InputError, match="image 1 of the batch has transparent"):
        texmgrf.inpaint(batch, None)
    assert [int((~example.known).sum()) for example in Examples(batch)] == [0, 160, 0]
