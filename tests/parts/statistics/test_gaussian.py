"""Kriging with the Gaussian field."""

import torch

from texmgrf.parts.statistics.gaussian import GaussianField


def test_kriging_equals_the_dense_solution(restorer):
    gaussian = restorer.require(GaussianField)
    known = torch.rand(9, 8) < 0.6
    places = (known | True).nonzero()
    values = torch.randn(1, 1, 9, 8)
    table = gaussian.covariance[0][
        (places[:, None] - places + torch.tensor(gaussian.lags)).unbind(2)
    ]
    seen = known.flatten()
    system = table[seen][:, seen] + 0.02 * gaussian.variances * torch.eye(int(seen.sum()))
    exact = table[:, seen] @ torch.linalg.solve(system, values.flatten()[seen])
    torch.testing.assert_close(gaussian.krige(values, known).flatten(), exact, atol=0.03, rtol=0)
