"""The selector of joint histograms finds a planted one."""

import torch

from tests.learning.selectors.helpers import drawn_from, first_choice
from texmgrf import features as ft
from texmgrf import learning


def test_joints_find_two_differences_that_vary_together():
    across, down = (ft.GrayLevelDifference(4, offset) for offset in ((0, 1), (1, 0)))
    joint = ft.Joint(across, down, (0, 2))
    steps = (torch.arange(7) - 3).abs() - 1.2
    image = drawn_from(joint, -0.5 * (steps[:, None] * steps).flatten())
    found = first_choice(image, learning.Joints(rounds=1, radius=2), base=("marginal", "gld"))
    assert found.statistic_key() == joint.statistic_key()
