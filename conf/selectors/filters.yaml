# The nested MGRF paper's 64 Gabor and Laplacian-of-Gaussian filters.
filters:
  _target_: texmgrf.learning.Filters
  rounds: 8
  per_round: 1
  bank: paper
  bins: 15
