# Gimel'farb's combined scheme: the basic structure analytically, the fine one empirically.
defaults:
  - analytical
  - empirical
  - _self_

empirical:
  rounds: 7
