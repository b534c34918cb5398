"""Labeling each pixel with a class, by a Potts field in which nearby pixels tend to agree."""

from torch import Tensor

from texmgrf.ops.smoothing import blurred

_MOST_PENALTY = 0.5  # in nats: the most that one pixel counts against a class
_START_WEIGHT = 8  # of the widely blurred evidence, in the first guess
_EVIDENCE_WEIGHT = 4  # of the evidence close to a pixel, in each later step
_EVIDENCE_NARROWING = 3  # that evidence is blurred by the smoothness over this
_AGREEMENT_WEIGHT = 6  # of the neighbors' labels, in each later step
_MEAN_FIELD_STEPS = 10  # each moves a boundary by a few pixels at most


def potts_labels(evidence: Tensor, smoothness: float) -> Tensor:
    """Find (H, W) labels by mean field.

    Args:
        evidence: The (classes, H, W) log-likelihoods of each pixel.
        smoothness: The deviation, in pixels, of the neighborhood that a pixel tends to agree with.
            With 0, each pixel is labeled alone.
    """
    if smoothness == 0:
        return evidence.argmax(0)
    # The evidence is bounded to [-1, 0], so that one odd pixel cannot outvote its neighbors.
    evidence = (evidence - evidence.amax(0)).clamp(min=-_MOST_PENALTY) / _MOST_PENALTY
    chances = (_START_WEIGHT * blurred(evidence, smoothness)).softmax(0)
    evidence = _EVIDENCE_WEIGHT * blurred(evidence, smoothness / _EVIDENCE_NARROWING)
    for _ in range(_MEAN_FIELD_STEPS):
        chances = (evidence + _AGREEMENT_WEIGHT * blurred(chances, smoothness)).softmax(0)
    return chances.argmax(0)
