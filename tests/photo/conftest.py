"""The image that the patch field's synthesis and fills are both tested on."""

import pytest
import torch


@pytest.fixture(scope="session")
def grid(gravel):
    """Thin joints, 30 pixels apart, on a mottled ground."""
    is_joint = torch.arange(192) % 30 < 2
    return (0.5 + 0.2 * gravel).masked_fill(is_joint[:, None] | is_joint, 0.2)
