# The three second derivatives.
curvature:
  _target_: texmgrf.learning.Filters
  rounds: 1
  per_round: 3
  bank: curvature
  bins: 31
