# Little smoothing, for co-occurrence tables.
defaults:
  - pseudolikelihood
  - _self_

iterations: 60
smoothness: 0.001
