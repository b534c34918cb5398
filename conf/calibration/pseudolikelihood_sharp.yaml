# A shorter descent, for co-occurrence tables.
defaults:
  - pseudolikelihood
  - _self_

iterations: 60
