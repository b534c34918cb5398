"""The pair statistics that chains of interactions predict."""

import torch

from texmgrf.learning.interactions import ChainedPairs


def test_chaining_visits_each_offset_once_a_step(monkeypatch):
    """Near-deterministic tables spread across the whole window."""
    model = ChainedPairs(torch.full((2,), 0.5), 12)
    extend = ChainedPairs._extend

    def checked(self, starts, *step):
        assert len(starts.unique(dim=0)) == len(starts)
        return extend(self, starts, *step)

    monkeypatch.setattr(ChainedPairs, "_extend", checked)
    for offset, kept in [
        ((0, 5), 0.9),
        ((4, 1), 0.93),
        ((3, -3), 0.96),
        ((0, 1), 0.99),
        ((1, 0), 0.999),
    ]:
        model.add(torch.tensor(offset), torch.tensor([[kept, 1 - kept], [1 - kept, kept]]) / 2)
    assert (model.strengths > 0).sum() == 25 * 25 - 1
