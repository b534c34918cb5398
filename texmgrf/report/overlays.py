"""Anomaly maps drawn over their images."""

import torch
from matplotlib import colormaps
from torch import Tensor
from torch.nn import functional as fn


def defect_overlay(image: Tensor, scores: Tensor, mask: Tensor, top_of_scale: float) -> Tensor:
    """(3, H, W): the image under its (H, W) scores, with the mask outlined in cyan."""
    heat = ((scores - 1) / max(top_of_scale - 1, 0.1)).clamp(0, 1)
    colors = torch.from_numpy(colormaps["plasma"](heat.numpy())[..., :3]).permute(2, 0, 1).float()
    overlay = image.mean(0).expand(3, -1, -1).lerp(colors, (1.5 * heat).clamp(max=0.7))
    outline = fn.max_pool2d(mask[None].float(), 3, 1, 1)[0].bool() & ~mask
    return torch.tensor([0.0, 1, 1])[:, None, None].where(outline, overlay)
