"""Pretrained networks, as judges and as rivals. The package itself uses none."""

import functools

import torch
from torch import Tensor, nn
from torch.nn import functional as fn
from torchvision.transforms.v2.functional import normalize

_CELL = 14  # pixels a side of one of DINOv2's tokens


@functools.cache
def _network(name: str) -> nn.Module:
    if name == "dinov2":
        import transformers

        return transformers.AutoModel.from_pretrained("facebook/dinov2-small").requires_grad_(False)
    import timm

    network = timm.create_model(
        "resnet18.a1_in1k", True, features_only=True, out_indices=(0, 1, 2, 3)
    )
    return network.eval().requires_grad_(False)


def _as_imagenet(batch: Tensor) -> Tensor:
    return normalize(batch.expand(-1, 3, -1, -1), [0.485, 0.456, 0.406], [0.229, 0.224, 0.225])


def resnet_maps(batch: Tensor) -> list[Tensor]:
    """(B, C, H, W) -> ResNet-18's first four stages, each (B, channels, h, w)."""
    return _network("resnet")(_as_imagenet(batch))


def dino_map(image: Tensor) -> Tensor:
    """(C, H, W) -> (384, h, w) features of unit length."""
    rows = image.shape[1] // _CELL
    columns = image.shape[2] // _CELL
    whole_cells = image[None, :, : rows * _CELL, : columns * _CELL]
    cells = _network("dinov2")(_as_imagenet(whole_cells)).last_hidden_state[0, 1:].T
    return fn.normalize(cells, dim=0).unflatten(1, (rows, -1))


def frechet(source: Tensor, made: Tensor) -> float:
    """The Frechet distance of ResNet features over the source's variance, averaged over stages."""
    total = 0.0
    for stages in zip(resnet_maps(source[None]), resnet_maps(made[None]), strict=True):
        features = [stage[0].flatten(1).double() for stage in stages]
        first, second = (x.cov() for x in features)
        shared = torch.linalg.eigvals(first @ second).real.clamp(min=0).sqrt().sum()
        apart = (features[0].mean(1) - features[1].mean(1)).square().sum()
        total += float((apart + (first + second).trace() - 2 * shared) / first.trace())
    return total / 4


def strangeness(source: Tensor, made: Tensor) -> float:
    """How far each place of one image is from the likest of the other, by DINOv2, both ways."""
    likeness = torch.einsum("ca,cb->ab", *(dino_map(x).flatten(1) for x in (source, made)))
    return 1 - sum(float(likeness.amax(side).mean()) for side in (0, 1)) / 2
