# @package _global_
# Gimel'farb, "Characteristic interaction structures in Gibbs texture modelling".
# His schemes: selectors=[thresholded], [empirical], [analytical] or [combined].
defaults:
  - /field
  - /quantizer: uniform
  - /selectors: [combined]
  - /objective: likelihood
  - /stopping: rounds
  - /step: acsa
  - /convergence: none
  - /calibration: none
  - /multiscale: none
  - _self_

quantizer:
  levels: 16

recipe:
  name: pairwise
  base: []
  distance: chi_square
  steps: 100
  chains: 2
  chain_size: 128
  chain_start: previous
  synthesis_steps: 300
